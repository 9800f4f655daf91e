"""The arrows of a live run. They are tested only when somebody looks, and on that thread, so a hop pays nothing."""

from dataclasses import dataclass, replace
from threading import Lock

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.connectivity.measures.direction import Arrow, find_arrows
from rtbci.connectivity.sources.maps import SourceMaps
from rtbci.signal.bands import Bands
from rtbci.signal.ring import RingBuffer
from rtbci.signal.streams import FILLED, VOID
from rtbci.signal.validity import learnable
from rtbci.signal.windows import Window

LONGEST_SPAN_S = 60.0
_PAUSE_S = 0.25  # of made-up samples at a gap, so that no lag reaches across it
_NODES_TESTED_EACH_SECOND = 256  # the cost grows with their square, so more are tested less often


@dataclass(frozen=True)
class TestedSpan:
    """What was found in the last seconds of one band."""

    clean_s: float
    arrows: list[Arrow] | None  # None if there is too little to tell


class RecentSignal:
    """The last minute of the channels. One thread adds, and any other may test."""

    def __init__(self, n_channels: int, bands: Bands) -> None:
        sfreq = bands.sfreq
        capacity = round(LONGEST_SPAN_S * sfreq)
        self._bands = {name: Bands({name: edges}, sfreq, len(bands.freqs)) for name, edges in bands.edges_hz.items()}
        self._sfreq = sfreq
        self._samples = RingBuffer(capacity, (n_channels,), np.float32)
        self._flags = RingBuffer(capacity, dtype=np.uint8)
        self._time = -np.inf
        self._lock = Lock()
        self._tested: dict[tuple[str, float], tuple[int, TestedSpan]] = {}  # with the samples written by then

    def add(self, window: Window) -> None:
        """Take a hop's new samples."""
        missing_s = abs(window.time - self._time - window.n_new / self._sfreq)
        with self._lock:
            if missing_s > 2 / self._sfreq and self._samples.written:
                n_missing = round(min(max(missing_s, _PAUSE_S), LONGEST_SPAN_S) * self._sfreq)
                self._samples.write(np.broadcast_to(window.samples[:1], (n_missing, window.samples.shape[1])))
                self._flags.write(np.full(n_missing, FILLED, np.uint8))
            self._samples.write(window.samples[-window.n_new :])
            self._flags.write(window.flags[-window.n_new :])
            self._time = window.time

    def test(self, maps: SourceMaps, nodes: list[int], band: str, span_s: float) -> TestedSpan:
        """Among these `nodes`, as the present `maps` give them for all of the last `span_s`."""
        rest = self._sfreq * max(1.0, (len(nodes) / _NODES_TESTED_EACH_SECOND) ** 2)
        tested_at, found = self._tested.get((band, span_s), (0, None))
        if found and self._samples.written - tested_at < rest:
            return found
        with self._lock:
            written = self._samples.written
            samples = self._samples.newest(round(span_s * self._sfreq))
            flags = self._flags.newest(len(samples))
        clean = learnable(flags, self._sfreq) & (flags & VOID == 0)
        signals: FloatArray = samples @ maps.unmixing[nodes].T
        arrows = find_arrows(signals, clean, self._bands[band])
        if arrows:
            arrows = [replace(arrow, source=nodes[arrow.source], sink=nodes[arrow.sink]) for arrow in arrows]
        found = TestedSpan(float(clean.sum() / self._sfreq), arrows)
        self._tested = {(band, span_s): (written, found)}
        return found
