"""Finding a run's EEG stream, and staying with that source."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.errors import BusyError, Problem
from rtbci.io import lsl
from rtbci.io.direct import DirectFeed
from rtbci.io.discovery import Discovery, Seen, choose_eeg, matching_eeg, waiting_text
from rtbci.io.inlet import EegInlet, SenderGone
from rtbci.service.binding import is_restart
from rtbci.signal.channels.settings import InputSettings

SILENCE_S = 0.6  # a sender with no samples for this long counts as silent
_POLL_S = 0.05
# A sender that is listed but silent may have given the connection up, which liblsl never finds out.
_FIRST_REOPEN_AFTER_S = 3.0
_MAX_REOPEN_AFTER_S = 30.0

log = logging.getLogger(__name__)


class Connection:
    """A run's connection to its one EEG source.

    It reconnects when that source restarts. Any other of the same name waits in `offers` for the operator.

    `wanted` is a stream's name or source_id. `uid` names the very stream that the operator has chosen, if they have.
    With a `feed`, the stream comes from there, and not from LSL.
    """

    def __init__(
        self, wanted: str | None, settings: InputSettings, uid: str | None = None, feed: DirectFeed | None = None
    ) -> None:
        self._wanted = wanted
        self._settings = settings
        self._chosen_uid = uid
        self.feed = feed
        self._discovery: Discovery | DirectFeed | None = feed or Discovery()
        self.inlet: EegInlet | None = None
        self._is_open = False
        self._refused_uids: set[str] = set()
        self._heard_at = self._asked_at = self._opened_at = time.monotonic()
        self._sent_until = -math.inf  # when the source last sent, on its own host's clock; at first, when it was opened
        self._reopen_after_s = _FIRST_REOPEN_AFTER_S
        self._refusal = ""
        self.waiting_for = "Looking for streams."
        self.names_seen: set[str] = set()
        self.offers: list[Seen] = []
        self.reconnections = 0
        self.on_change: Callable[[Seen], None] = lambda seen: None  # called when the operator accepts another source
        self.observers: list[Callable[[EegInlet], None]] = []  # called after every chunk, on the thread that pulls

    def find(self) -> EegInlet | None:
        """Look once for the EEG stream, and return its inlet if it is there. It stays closed until `open`."""
        if not self._discovery or not self._discovery.has_settled:
            return None
        streams = self._candidates()
        self.names_seen = {seen.name for seen in streams}
        if self._chosen_uid:
            chosen = next((seen for seen in streams if seen.uid == self._chosen_uid and not seen.is_text), None)
            self.offers = [] if chosen else matching_eeg(streams, self._wanted)
        else:
            chosen = choose_eeg(streams, self._wanted)
        if self.feed:
            self.waiting_for = f"Waiting for {self._wanted!r} to start."
        else:
            self.waiting_for = self._offer_text() or waiting_text(streams, self._wanted)
        if chosen:
            self.inlet = self._inlet_for(chosen)
        return self.inlet

    def accept(self, uid: str) -> None:
        """The operator takes one of the `offers` as this run's source. Any thread may call it."""
        if uid not in [seen.uid for seen in self.offers]:
            raise BusyError("That stream is not offered now. See input.offers in /status.")
        self._chosen_uid = uid

    def overlook(self, uids: set[str]) -> None:
        """Ignore the streams with these uids. LSL goes on listing a stream for some seconds after it has ended."""
        self._refused_uids |= uids

    def open(self) -> None:
        """Open the inlet, so that samples start to arrive."""
        self._heard_at = self._asked_at = self._opened_at = time.monotonic()
        if self.inlet:
            with suppress(SenderGone):
                self.inlet.open()
                self._is_open = True
                self._sent_until = lsl.now() - self.inlet.correction_s

    def pull(self) -> tuple[FloatArray, FloatArray, bool]:
        """The next samples (n_samples, n_channels), their stamps, and whether they start a new segment.

        It waits 50 ms at most, and tries to reconnect to a silent source.
        """
        inlet = self.inlet
        assert inlet
        if self._is_open:
            asked_at = time.monotonic()
            try:
                samples, stamps, has_jumped = inlet.pull(_POLL_S)
            except SenderGone:
                self._is_open = False
            else:
                if len(stamps):
                    self._note_samples(inlet)
                self._asked_at = asked_at
                if not self.is_silent:
                    return samples, stamps, has_jumped
        else:
            time.sleep(_POLL_S)
        return np.empty((0, 0)), np.empty(0), self._reconnect(inlet)

    def _note_samples(self, inlet: EegInlet) -> None:
        self._heard_at = time.monotonic()
        self._sent_until = max(self._sent_until, float(inlet.stamps[-1]) - inlet.correction_s)
        self._discovery = None
        self._refusal = ""
        self.offers = []
        self._reopen_after_s = _FIRST_REOPEN_AFTER_S
        for observer in self.observers:
            observer(inlet)

    @property
    def is_silent(self) -> bool:
        """Whether the sender was asked for samples, and had none. A PC that is too busy to ask does not count."""
        return not self._is_open or self._asked_at - self._heard_at > SILENCE_S

    @property
    def silent_for_s(self) -> float:
        return time.monotonic() - self._heard_at if self.is_silent else 0.0

    def _candidates(self) -> list[Seen]:
        self._discovery = self._discovery or self.feed or Discovery()
        return [seen for seen in self._discovery.streams() if seen.uid not in self._refused_uids]

    def _inlet_for(self, seen: Seen) -> EegInlet | None:
        try:
            return EegInlet(seen, self._settings)
        except SenderGone:
            return None

    def _reconnect(self, old: EegInlet) -> bool:
        """One look for the silent source. True if another stream was taken."""
        streams = [seen for seen in self._candidates() if seen.name == old.seen.name]
        if self._is_open and any(seen.uid == old.seen.uid for seen in streams):
            self.offers = []
            if not self.feed and time.monotonic() - max(self._heard_at, self._opened_at) > self._reopen_after_s:
                self._reopen(old)
            return False
        if self._is_open and not (self._discovery and self._discovery.has_settled):
            return False
        same = [seen for seen in streams if seen.uid == old.seen.uid]  # it was only cut off, or has just ended
        others = matching_eeg([seen for seen in streams if seen.uid != old.seen.uid], old.seen.name)
        accepted = [seen for seen in others if seen.uid == self._chosen_uid]
        restarted = [seen for seen in others if is_restart(old.seen, seen, self._sent_until)]
        if len(restarted) > 1:  # only one of them can be it
            restarted = []
        self.offers = [seen for seen in others if seen not in restarted]
        for seen in [*accepted, *restarted, *same]:
            if self._switch_to(old, seen):
                if seen in accepted:
                    self.on_change(seen)
                return True
        return False

    def _switch_to(self, old: EegInlet, seen: Seen) -> bool:
        if not (inlet := self._inlet_for(seen)):
            return False
        if difference := old.layout.difference(inlet.layout):
            self._refused_uids.add(seen.uid)
            self._refusal = (
                f"{old.seen.name!r} is back with {difference}, and is refused because the outlets cannot change shape. "
                "Restore the sender's channels, or restart rtbci."
            )
            return False
        self.inlet = inlet
        self._is_open = False
        self.offers = []
        self.open()
        if self._is_open:
            self.reconnections += 1
            log.info("Reconnected to %s.", seen)
        return True

    def _reopen(self, old: EegInlet) -> None:
        """Open a new connection to the same stream.

        A sender that has only paused keeps each connection until it sends again, so the wait doubles each time.
        """
        self._opened_at = time.monotonic()
        with suppress(SenderGone):
            inlet = EegInlet(old.seen, self._settings)
            inlet.open()
            self._reopen_after_s = min(2 * self._reopen_after_s, _MAX_REOPEN_AFTER_S)
            if not old.has_samples:
                inlet.clock = old.clock
        self.inlet = inlet

    def _offer_text(self) -> str:
        if not (offers := self.offers):
            return ""
        return (
            "This run's amplifier is gone, and another has its name. It may be on another person: "
            f"{'; '.join(map(str, offers))}. Restart the run's own, or accept the other in the console."
        )

    def problems(self) -> list[Problem]:
        """The problems of a silent source, and of stamps that are not on the LSL clock."""
        inlet = self.inlet
        problems = []
        if inlet and self.is_silent:
            text = f"No samples come from {inlet.seen.name!r}. Check the amplifier and its program; rtbci reconnects."
            sentences = self._offer_text(), text, self._refusal
            problems += [Problem(sentence, degrades=True) for sentence in sentences if sentence]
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
