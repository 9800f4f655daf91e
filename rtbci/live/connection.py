"""Finding the EEG stream, and finding it again."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.channels.settings import InputSettings
from rtbci.errors import Problem, RtbciError
from rtbci.io.discovery import Discovery, Seen, choose_eeg, waiting_text
from rtbci.io.inlet import EegInlet, SenderGone

SILENCE_S = 0.6
_POLL_S = 0.05
# A sender that is listed but silent may have given the connection up, which liblsl never finds out.
_FIRST_PATIENCE_S, _LONGEST_PATIENCE_S = 3.0, 30.0

log = logging.getLogger(__name__)


class Connection:
    """One stream for a whole run. A restarted sender is taken only if its channels are the same."""

    def __init__(self, wanted: str | None, settings: InputSettings) -> None:
        self._wanted, self._settings = wanted, settings
        self._discovery: Discovery | None = Discovery()
        self.inlet: EegInlet | None = None
        self._is_open = False
        self._refused_uids: set[str] = set()
        self._heard_at = time.monotonic()
        self.waiting_for = "Looking for streams."
        self.names_seen: set[str] = set()
        self._refusal = ""
        self.reconnections = 0
        self._opened_at, self._patience_s = self._heard_at, _FIRST_PATIENCE_S
        self.observers: list[Callable[[EegInlet], None]] = []  # each hears of every chunk, on the thread that pulls

    def find(self) -> EegInlet | None:
        """One look for the first sender. Its stream stays closed until `open`."""
        if not self._discovery or not self._discovery.has_settled:
            return None
        streams = self._candidates()
        self.waiting_for, self.names_seen = waiting_text(streams, self._wanted), {seen.name for seen in streams}
        if seen := choose_eeg(streams, self._wanted):
            self.inlet = self._describe(seen)
        return self.inlet

    def overlook(self, uids: set[str]) -> None:
        """Streams that have ended stay listed for some seconds."""
        self._refused_uids |= uids

    def open(self) -> None:
        self._heard_at = self._opened_at = time.monotonic()
        if self.inlet:
            with suppress(SenderGone):
                self.inlet.open()
                self._is_open = True

    def pull(self) -> tuple[FloatArray, FloatArray, bool]:
        """Samples, stamps, and whether they start a new segment. Waits a twentieth of a second at most."""
        assert self.inlet
        if self._is_open:
            try:
                samples, stamps, has_jumped = self.inlet.pull(_POLL_S)
            except SenderGone:
                self._is_open = False
            else:
                if len(stamps):
                    self._heard_at, self._discovery, self._refusal = time.monotonic(), None, ""
                    self._patience_s = _FIRST_PATIENCE_S
                    for observer in self.observers:
                        observer(self.inlet)
                if not self.is_silent:
                    return samples, stamps, has_jumped
        else:
            time.sleep(_POLL_S)
        return np.empty((0, 0)), np.empty(0), self._reconnect(self.inlet)

    @property
    def is_silent(self) -> bool:
        return not self._is_open or time.monotonic() - self._heard_at > SILENCE_S

    def _candidates(self) -> list[Seen]:
        self._discovery = self._discovery or Discovery()
        return [seen for seen in self._discovery.streams() if seen.uid not in self._refused_uids]

    def _describe(self, seen: Seen) -> EegInlet | None:
        try:
            return EegInlet(seen, self._settings)
        except SenderGone:
            return None

    def _reconnect(self, old: EegInlet) -> bool:
        streams = [seen for seen in self._candidates() if seen.name == old.seen.name]
        if self._is_open and any(seen.uid == old.seen.uid for seen in streams):
            if time.monotonic() - max(self._heard_at, self._opened_at) > self._patience_s:
                self._reopen(old)
            return False
        if self._is_open and not (self._discovery and self._discovery.has_settled):
            return False
        same_source = [seen for seen in streams if seen.source_id and seen.source_id == old.seen.source_id]
        if self._wanted not in (None, old.seen.name):
            streams = same_source  # it was chosen by source_id, to tell it from another of its name
        try:
            seen = choose_eeg(same_source or streams, old.seen.name)
        except RtbciError as error:
            self._refusal = str(error)
            return False
        inlet = self._describe(seen) if seen else None
        if not inlet:
            return False
        if difference := old.layout.difference(inlet.layout):
            self._refused_uids.add(inlet.seen.uid)
            self._refusal = (
                f"{old.seen.name!r} is back with {difference}, and is refused because the outlets cannot change shape. "
                "Restore the sender's channels, or restart rtbci."
            )
            return False
        self.inlet, self._is_open = inlet, False
        self.open()
        self.reconnections += self._is_open
        log.info("Reconnected to %s.", inlet.seen)
        return True

    def _reopen(self, old: EegInlet) -> None:
        """A sender that has only paused keeps each connection until it sends again, so this gets rarer."""
        self._opened_at = time.monotonic()
        with suppress(SenderGone):
            inlet = EegInlet(old.seen, self._settings)
            inlet.open()
            self._patience_s = min(2 * self._patience_s, _LONGEST_PATIENCE_S)
            if not old.has_samples:
                inlet.clock, self.inlet = old.clock, inlet

    def problems(self) -> list[Problem]:
        inlet, problems = self.inlet, []
        if inlet and self.is_silent:
            text = f"No samples come from {inlet.seen.name!r}. Check the amplifier and its program; rtbci reconnects."
            problems += [Problem(sentence, degrades=True) for sentence in (text, self._refusal) if sentence]
        if inlet and inlet.clock.is_foreign and self._settings.clock == "auto":
            problems.append(
                Problem(
                    "The stream's timestamps are not on the LSL clock (Unix time?), so arrival times are used and "
                    "latency leaves out the sender's own delay. Stamp the samples with local_clock()."
                )
            )
        return problems

    def close(self) -> None:
        self.inlet = self._discovery = None
