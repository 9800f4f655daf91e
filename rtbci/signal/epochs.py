"""Cuts epochs around named markers from the streaming signal."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rtbci.arrays import FloatArray, IntArray, check_size
from rtbci.errors import Problem, RtbciError
from rtbci.signal.cues import marker_key, matching
from rtbci.signal.events import Agenda, Marked
from rtbci.signal.ring import RingBuffer
from rtbci.signal.streams import BAD, Chunk

LATEST_MARKER_S = 5.0  # how long after the end of its epoch a marker may still arrive
_MAX_OFFSET_S = 120.0  # the furthest that an epoch may reach from its marker


@dataclass(frozen=True)
class Epochs:
    """The epochs that a stage asks for: from `start_s` to `stop_s` around `markers`, which may have wildcards."""

    markers: Sequence[str]
    start_s: float
    stop_s: float

    def __post_init__(self) -> None:
        markers = [self.markers] if isinstance(self.markers, str | int) else self.markers
        object.__setattr__(self, "markers", tuple(map(marker_key, markers)))
        if not (self.markers and -_MAX_OFFSET_S <= self.start_s < self.stop_s <= _MAX_OFFSET_S):
            raise RtbciError(
                f"Epochs need markers, and a start before the stop, up to {_MAX_OFFSET_S:g} s: "
                'Epochs(["T1"], -0.2, 0.8).'
            )


@dataclass(frozen=True)
class Epoch:
    """The samples around one marker. The first and last are both included, as in MNE."""

    marker: str
    onset: float  # the time of the sample that is nearest to the marker
    time: float  # of the newest sample that had to come
    samples: FloatArray  # (n_samples, n_channels), µV
    offsets_s: FloatArray  # (n_samples,), from the onset
    flags: IntArray  # (n_samples,)
    states: IntArray  # (n_channels,), the worst that each had

    @property
    def valid(self) -> bool:
        """True if no sample is flagged as bad."""
        return not (self.flags & BAD).any()

    def less_baseline(self) -> FloatArray:
        """The baseline-corrected samples: minus their mean up to the marker, if the epoch begins before it."""
        return self.samples - (self.samples[self.offsets_s <= 0].mean(axis=0) if self.offsets_s[0] < 0 else 0)


class EpochCutter:
    """Cuts epochs from chunks of the signal.

    Epochs may overlap, and markers may come early or late. Only whole epochs are cut; the others are counted.
    """

    def __init__(self, wanted: Epochs, n_channels: int, sfreq: float) -> None:
        self._wanted = wanted
        self._period_s = 1 / sfreq
        self._offsets = np.arange(round(wanted.start_s * sfreq), round(wanted.stop_s * sfreq) + 1)
        self._before = int(max(-self._offsets[0], 0))
        self._after = int(max(self._offsets[-1], 0))
        self._capacity = self._before + self._after + round((LATEST_MARKER_S + 1) * sfreq)
        check_size(self._capacity * n_channels, "The epochs", "Shorten them, or use fewer channels.")
        self._samples = RingBuffer(self._capacity, (n_channels,))
        self._states = RingBuffer(self._capacity, (n_channels,), np.uint8)
        self._times = RingBuffer(self._capacity)
        self._segments = RingBuffer(self._capacity, dtype=int)
        self._flags = RingBuffer(self._capacity, dtype=np.uint8)
        self._markers = Agenda[Marked]()
        self._begun = Agenda[tuple[int, str]]()  # (onset row, marker), by the row at which the epoch ends
        self._placed: dict[tuple[int, str], None] = {}  # recent markers, to drop duplicates
        self._segment = 0
        self._lost = Counter[str]()

    def mark(self, marker: Marked) -> None:
        """Queue `marker`, if it is one of those wanted."""
        if matching(self._wanted.markers, marker.text):
            self._markers.add(marker.time, marker)

    def cut(self, chunk: Chunk) -> Iterator[Epoch]:
        """Yield the epochs that `chunk` completes, in the order of their onsets."""
        self._segment += chunk.starts_segment
        self._samples.write(chunk.samples)
        self._states.write(np.broadcast_to(chunk.states, chunk.samples.shape))
        self._times.write(chunk.times)
        self._segments.write(np.full(len(chunk.times), self._segment))
        self._flags.write(chunk.flags)
        for marker in self._markers.due(chunk.times[-1] + 0.49 * self._period_s):
            self._place(marker)
        for onset, text in self._begun.due(self._times.written - 1):
            reach = np.array([onset - self._before, onset + self._after])
            if reach[0] < self._times.written - len(self._times):
                self._lost["its start was no longer there, or came before the first sample"] += 1
            elif np.ptp(self._segments.at(reach)):
                self._lost["the signal had a gap"] += 1
            else:
                rows = onset + self._offsets
                onset_time, end_time = self._times.at(np.array([onset, reach[1]])).tolist()
                yield Epoch(
                    marker=text,
                    onset=onset_time,
                    time=end_time,
                    samples=self._samples.at(rows),
                    offsets_s=self._offsets * self._period_s,
                    flags=self._flags.at(rows),
                    states=self._states.at(rows).max(axis=0),
                )

    def _place(self, marker: Marked) -> None:
        """Find the sample nearest to `marker`, and queue its epoch."""
        times = self._times.newest(self._capacity)
        # From the newest backwards, because times repeat after a clock's step back.
        back = int(np.abs(times[::-1] - marker.time).argmin())
        placed = self._times.written - 1 - back, marker_key(marker.text)
        if abs(times[-1 - back] - marker.time) > self._period_s:
            self._lost[f"its marker lay outside the signal, or came over {LATEST_MARKER_S:g} s late"] += 1
        elif placed not in self._placed:  # a marker that is sent twice at once is one
            self._placed = {key: None for key in (*self._placed, placed) if key[0] > placed[0] - self._capacity}
            self._begun.add(placed[0] + self._after, placed)

    def problems(self) -> list[Problem]:
        """One problem for each reason why epochs were lost, with their count."""
        return [
            Problem(f"{count} × an epoch was left out, as {reason}.", taints_results=True)
            for reason, count in self._lost.copy().items()
        ]
