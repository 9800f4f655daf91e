"""The markers of a run: from the marker stream whenever it is there, and from the EEG's trigger channels."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.errors import Problem, suggest
from rtbci.io import lsl
from rtbci.io.clock import MarkerClock
from rtbci.io.direct import DirectFeed
from rtbci.io.discovery import Discovery, Seen, choose_markers, holds_markers, markers_of, other_markers
from rtbci.io.inlet import EegInlet, SenderGone
from rtbci.io.marker_inlet import MarkerInlet, ReceivedMarker
from rtbci.io.marker_text import SMEARED, TriggerLine, is_smeared, is_too_busy
from rtbci.io.trigger_settling import SettlingLine
from rtbci.service.binding import is_restart, nearest_first
from rtbci.text import listing

_LOOK_EVERY_S = 0.5
_ENDED_TOGETHER_S = 0.25  # a sender's streams all end within this


class Markers:
    """Finds a run's marker streams, stays connected to them, and puts their markers on the local clock.

    `pull` can take a second to connect, so no lane may call it.
    """

    def __init__(
        self, wanted: str | Sequence[str], eeg_name: str, own_prefix: str, feed: DirectFeed | None = None
    ) -> None:
        """`feed` holds the streams of an EEG sender that is not on LSL."""
        self._feed = feed or DirectFeed()
        self._wanted = [wanted] if isinstance(wanted, str) else list(wanted) or [""]
        self._eeg_name = eeg_name
        self._own_prefix = own_prefix
        self._discovery: Discovery | None = None
        self._inlets: dict[str, MarkerInlet] = {}  # by name
        self._eeg: EegInlet | None = None
        self._clock = MarkerClock()
        self._looked_at = -np.inf
        self._waiting: deque[ReceivedMarker] = deque()
        self._missing: list[str] = []
        self._ended: dict[str, tuple[Seen, float, float]] = {}  # by name, with when: on its host's clock, and on ours
        self._eeg_heard_at = -np.inf
        self.in_sight: list[Seen] = []  # every stream but this service's own

    def note_eeg(self, inlet: EegInlet) -> None:
        """Update the marker clock from the EEG chunk that `inlet` has just given."""
        self._clock.note_eeg(inlet.received[1], inlet.stamps, inlet.clock.is_foreign, lsl.now())
        self._eeg_heard_at = lsl.now()
        before = self._eeg
        self._eeg = inlet
        if before and before is not inlet and before.seen.uid == inlet.seen.uid:
            for markers in list(self._inlets.values()):
                markers.is_in_doubt = True  # what cut the EEG off may have cut the markers off too

    def pull(self, is_last: bool = False) -> Iterator[tuple[float, ReceivedMarker]]:
        """New markers in their order, each with its time on the local clock."""
        for name in list(self._inlets):
            self._take(name)
        is_settled = self._inlets and not self._missing and not any(one.is_in_doubt for one in self._inlets.values())
        if not is_last and (not is_settled or lsl.now() - self._looked_at > _LOOK_EVERY_S):
            self._look()
        while self._waiting:
            marker = self._waiting[0]
            at = self._clock.place(marker.raw, marker.own, marker.arrival, np.inf if is_last else lsl.now())
            if at is None:
                break
            yield at, self._waiting.popleft()

    def _take(self, name: str) -> list[ReceivedMarker]:
        try:
            markers = self._inlets[name].pull() if name in self._inlets else []
        except SenderGone:
            markers = []
            self._looked_at = -np.inf
            ended = self._inlets.pop(name)
            self._ended[name] = ended.seen, lsl.now() - ended.correction_s, lsl.now()
        self._waiting += markers
        return markers

    def _look(self) -> None:
        self._discovery = self._discovery or Discovery()
        self._looked_at = lsl.now()
        found = [*self._feed.streams(), *self._discovery.streams()]
        self.in_sight = streams = [s for s in found if s.name in self._wanted or not self._is_own(s)]
        named = {name: choose_markers(streams, name) for name in self._wanted if name}
        own = markers_of(streams, self._eeg_name) if "" in self._wanted else []
        if self._eeg:  # another amplifier of the same name has markers of the same name
            own = nearest_first(own, self._eeg.seen)
        for seen in [*filter(None, named.values()), *filter(self._may_take, own)]:
            if seen.name not in self._inlets or self._inlets[seen.name].is_in_doubt:
                self._connect(seen)
        if self._discovery.has_settled:
            self._missing = [name for name, seen in named.items() if not seen and name not in self._inlets]

    def _may_take(self, seen: Seen) -> bool:
        """Markers that ended together with the EEG are not replaced by another amplifier's, until EEG comes again."""
        if seen.name in self._inlets:
            return seen.uid == self._inlets[seen.name].seen.uid or self._has_eeg_since(lsl.now() - 2 * _LOOK_EVERY_S)
        if seen.name not in self._ended:
            return True
        old, ended_there_at, ended_at = self._ended[seen.name]
        return is_restart(old, seen, ended_there_at) or self._has_eeg_since(ended_at + _ENDED_TOGETHER_S)

    def _has_eeg_since(self, time: float) -> bool:
        return self._eeg_heard_at > time

    def _connect(self, seen: Seen) -> None:
        with suppress(SenderGone):
            inlet = MarkerInlet(seen)
            inlet.open()
            # The old connection may still work. It is closed last, and what comes by both counts once.
            inlet.skips = [(marker.raw, marker.text) for marker in self._take(seen.name)]
            self._inlets[seen.name] = inlet

    def _is_own(self, seen: Seen) -> bool:
        return seen.name.startswith(f"{self._own_prefix}-") and seen.source_id == seen.name

    def status(self) -> dict[str, list[str]]:
        """The names of the marker streams that are connected, and of the others in sight."""
        taken = list(self._inlets)
        others = dict.fromkeys(seen.name for seen in other_markers(self.in_sight) if seen.name not in taken)
        return {"marker_streams": taken, "other_marker_streams": list(others)}

    def problems(self) -> list[Problem]:
        """A problem for each named marker stream that is missing."""
        others = [seen.name for seen in self.in_sight if holds_markers(seen)]
        there = f"these marker streams: {listing(list(map(repr, others)))}" if others else "no other"
        return [
            Problem(
                f"The marker stream {name!r} is not there, so no cue is recorded. LSL sees {there}."
                f"{suggest(name, others)} Start its sender, or correct input.markers."
            )
            for name in self._missing
        ]

    def close(self) -> None:
        self._inlets = {}
        self._eeg = None
        self._discovery = None


class TriggerChannels:
    """Turns the EEG's trigger channels into markers.

    The reader's thread only queues their values, and another thread decodes them.
    """

    def __init__(self, columns: dict[int, str]) -> None:
        self._names = columns
        self._lines = {column: TriggerLine() for column in columns}
        self._settling = {column: SettlingLine() for column in columns}
        self._chunks: deque[tuple[np.ndarray, FloatArray]] = deque()
        self._n_samples = 0
        self._n_codes = dict.fromkeys(columns, 0)
        self._faults: dict[int, str] = {}
        self._recent = {column: deque[tuple[int, str]](maxlen=16) for column in columns}

    def note_eeg(self, inlet: EegInlet) -> None:
        """Queue the trigger values of the chunk that `inlet` has just given."""
        if self._lines:
            self._chunks.append((inlet.received[0][:, list(self._names)], inlet.stamps))

    def pull(self) -> list[tuple[float, str]]:
        """The new markers as (time, text), in order. A channel that is too busy or smeared gives none."""
        chunks = [self._chunks.popleft() for _ in range(len(self._chunks))]
        if not chunks:
            return []
        values, stamps = map(np.concatenate, zip(*chunks, strict=True))
        self._n_samples += len(stamps)
        markers = []
        for column, line_values in zip(self._names, values.T, strict=True):
            first_row = self._settling[column].n_given
            levels, own_stamps = self._settling[column].follow(line_values, stamps)
            codes = self._lines[column].follow(levels) if column in self._lines else []
            self._n_codes[column] += len(codes)
            self._recent[column] += [(first_row + row, text) for row, text in codes]
            if is_too_busy(self._n_codes[column], self._n_samples):
                self._faults.setdefault(column, "changes too often to hold triggers, so it gives no markers.")
            elif codes and is_smeared(list(self._recent[column])):
                self._faults[column] = f"{SMEARED} Until then it gives no markers."
            if column in self._faults:
                self._lines.pop(column, None)
            else:
                markers += [(float(own_stamps[row]), text) for row, text in codes]
        return sorted(markers)

    def problems(self) -> list[Problem]:
        return [Problem(f"{self._names[column]} {fault}") for column, fault in self._faults.copy().items()]
