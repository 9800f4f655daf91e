"""The markers of a run: from the marker stream whenever it is there, and from the EEG's trigger channels."""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.errors import Problem, suggest
from rtbci.io import lsl
from rtbci.io.clock import MarkerClock
from rtbci.io.discovery import Discovery, Seen, choose_markers, holds_markers
from rtbci.io.inlet import EegInlet, SenderGone
from rtbci.io.marker_inlet import MarkerInlet, ReceivedMarker
from rtbci.io.marker_text import TriggerLine, is_too_busy
from rtbci.text import listing


class Markers:
    """`pull` can take a second to connect, so no lane may call it."""

    def __init__(self, wanted: str, eeg_name: str, own_prefix: str) -> None:
        self._wanted, self._eeg_name, self._own_prefix = wanted, eeg_name, own_prefix
        self._discovery: Discovery | None = None
        self._inlet: MarkerInlet | None = None
        self._eeg: EegInlet | None = None
        self._clock = MarkerClock()
        self._waiting: deque[ReceivedMarker] = deque()
        self._others: list[str] | None = None  # what there is instead, while the stream is missing

    def note_eeg(self, inlet: EegInlet) -> None:
        """The chunk that `inlet` has just given."""
        self._clock.note_eeg(inlet.received[1], inlet.stamps, inlet.clock.is_foreign, lsl.now())
        before, self._eeg = self._eeg, inlet
        if before and before is not inlet and before.seen.uid == inlet.seen.uid and (markers := self._inlet):
            markers.is_in_doubt = True  # what cut the EEG off may have cut the markers off too

    def pull(self, is_last: bool = False) -> Iterator[tuple[float, ReceivedMarker]]:
        """New markers in their order, each with its time on the local clock."""
        self._take()
        if not is_last and (not self._inlet or self._inlet.is_in_doubt):
            self._connect()
        while self._waiting:
            marker = self._waiting[0]
            at = self._clock.place(marker.raw, marker.own, marker.arrival, np.inf if is_last else lsl.now())
            if at is None:
                break
            yield at, self._waiting.popleft()

    def _take(self) -> list[ReceivedMarker]:
        try:
            markers = self._inlet.pull() if self._inlet else []
        except SenderGone:
            markers, self._inlet = [], None
        self._waiting += markers
        return markers

    def _connect(self) -> None:
        self._discovery = self._discovery or Discovery()
        streams = [seen for seen in self._discovery.streams() if seen.name == self._wanted or not self._is_own(seen)]
        seen = choose_markers(streams, self._wanted, self._eeg_name)
        if seen is None and self._discovery.has_settled:
            self._others = [other.name for other in streams if holds_markers(other)]
        if seen is None:
            return
        with suppress(SenderGone):
            inlet = MarkerInlet(seen)
            inlet.open()
            # The old connection may still work. It is closed last, and what comes by both counts once.
            inlet.skips = [(marker.raw, marker.text) for marker in self._take()]
            self._inlet, self._discovery, self._others = inlet, None, None

    def _is_own(self, seen: Seen) -> bool:
        return seen.name.startswith(f"{self._own_prefix}-") and seen.source_id == seen.name

    def problems(self) -> list[Problem]:
        if not self._wanted or self._others is None:
            return []
        there = (
            f"these marker streams: {listing([repr(name) for name in self._others])}" if self._others else "no other"
        )
        text = (
            f"The marker stream {self._wanted!r} is not there, so no cue is recorded. LSL sees {there}."
            f"{suggest(self._wanted, self._others)} Start its sender, or correct input.markers."
        )
        return [Problem(text)]

    def close(self) -> None:
        self._inlet = self._eeg = self._discovery = None


class TriggerChannels:
    """The sample lane only notes their values. Another thread turns those into markers."""

    def __init__(self, columns: dict[int, str]) -> None:
        self._names, self._lines = columns, {column: TriggerLine() for column in columns}
        self._chunks: deque[tuple[np.ndarray, FloatArray]] = deque()
        self._n_samples, self._n_codes = 0, dict.fromkeys(columns, 0)

    def note_eeg(self, inlet: EegInlet) -> None:
        if self._lines:
            self._chunks.append((inlet.received[0][:, list(self._names)], inlet.stamps))

    def pull(self) -> list[tuple[float, str]]:
        chunks = [self._chunks.popleft() for _ in range(len(self._chunks))]
        if not chunks:
            return []
        values, stamps = map(np.concatenate, zip(*chunks, strict=True))
        self._n_samples += len(stamps)
        markers = []
        for column, line_values in zip(self._names, values.T, strict=True):
            codes = self._lines[column].follow(line_values) if column in self._lines else []
            self._n_codes[column] += len(codes)
            if is_too_busy(self._n_codes[column], self._n_samples):
                self._lines.pop(column, None)
            else:
                markers += [(float(stamps[row]), text) for row, text in codes]
        return sorted(markers)

    def problems(self) -> list[Problem]:
        busy = [name for column, name in self._names.items() if column not in self._lines]
        return [Problem(f"{name} changes too often to hold triggers, so it gives no markers.") for name in busy]
