"""The stage behind the gaze keys: the EEG in; each key's evidence, and commands, out."""

import math
from typing import Self

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.decoding.gate import CONTROLS, Gate
from rtbci.decoding.ssvep.flicker import FlickerResponse
from rtbci.decoding.ssvep.flicker_noise import STEP_S, Obstacle
from rtbci.decoding.ssvep.frequencies import LOWEST_HZ, refusal
from rtbci.decoding.ssvep.pooling import pooling
from rtbci.decoding.ssvep.settings import FlickerSettings
from rtbci.errors import Problem, RtbciError
from rtbci.signal.channels.places import Places
from rtbci.signal.events import Agenda, Control, Event, KeysShown, Marked
from rtbci.signal.filters import Filter, butterworth
from rtbci.signal.stage import Setup, Snapshot, Stage
from rtbci.signal.streams import BAD, COMMANDS, GROSS, VOID, Blocks, Chunk, Origin, Stream
from rtbci.text import listing

_PLACES = ("Oz", "O1", "O2", "POz", "PO3", "PO4", "PO7", "PO8", "Iz", "Pz", "P3", "P4")
_FROM_OZ_DEGREES = 62.0  # how far from Oz an automatically chosen electrode may lie
# On real EEG with no flicker, a key fires at most exp((_BASE − threshold) / _SLOPE) times a minute.
_BASE = -0.75
_SLOPE = 2.5
_AT_REST = -4.0  # the log odds that count as no evidence
_LOOKED_AWAY = -2.0  # the log odds below which a held key is let go
_MAX_BLIND_STEPS = 12  # the most valid steps after an artifact or a gap in which a held key is not let go
_MAX_REPEATS = 3  # of a key that the person keeps looking at
_MIN_UV = 0.3  # below it, the signal is no EEG, and what follows a key is its electrical pickup


class GazeDetector(Stage):
    """The SSVEP detector. It publishes each key's evidence, and a command when one passes the threshold.

    One look gives one command. The same key fires again after a look away, or a few times after `repeat_s`.
    """

    def __init__(self, settings: FlickerSettings, setup: Setup) -> None:
        signal = setup.signal
        commands = setup.config.commands
        places = Places(setup.signal)
        if reason := refusal(settings.keys, 0.45 * signal.sfreq, "what this amplifier's rate can hold"):
            raise RtbciError(f"ssvep.keys: {reason}")
        self._false_per_minute = commands.false_per_minute or 1.0
        self._channels = places.around(_PLACES, _FROM_OZ_DEGREES, settings.channels, "ssvep.channels")
        self._pooling = pooling(places.positions[self._channels], _PLACES)
        n_pools = self._pooling.shape[1]
        self._names = list(settings.keys)
        self._electrodes = [signal.ch_names[i] for i in self._channels]
        self._notices = places.notices
        self._commands = commands
        self._repeat_s = settings.repeat_s
        self._threshold = max(_BASE + _SLOPE * math.log(len(self._names) / self._false_per_minute), 0.0)
        # The difference flattens the spectrum, so that slow waves do not leak into the keys.
        self._filter = Filter(np.vstack([butterworth(2, LOWEST_HZ, np.inf, signal.sfreq).sos, [1, -1, 0, 1, 0, 0]]))
        self._response = FlickerResponse(list(settings.keys.values()), n_pools, signal.sfreq)
        self._step = np.empty((round(STEP_S * signal.sfreq), len(self._channels)))
        self._level = self._step.copy()  # the same step before this stage's filter
        self._n_filled = 0
        self._flags = 0
        origin = Origin(1.0, dict.fromkeys(self._names, self._electrodes), step_s=len(self._step) / signal.sfreq)
        self.streams = {"evidence": Stream.labelled("evidence", self._names, origin=origin), "commands": COMMANDS}
        self._is_live = bool(setup.host.age_s)
        self._gate = Gate(is_dark=settings.flashes == "screen" and self._is_live)
        self._controls = Agenda[str]()
        self._are_all_bad = False
        self._held: int | None = None  # the last selected key, until the person looks away
        self._n_repeats = self._blind_steps = 0
        self._last: tuple[float, str | None] = -math.inf, None  # the last command's time and key
        self._withheld = "the first window is filling"
        self._obstacles: list[Obstacle] = []

    @classmethod
    def build(cls, settings: FlickerSettings, setup: Setup) -> Self:
        return cls(settings, setup)

    def on(self, event: Event) -> None:
        if isinstance(event, Marked) and (event.is_own or isinstance(event, Control)) and event.text in CONTROLS:
            self._controls.add(event.time, event.text)
        elif isinstance(event, KeysShown) and self._is_live:
            self._gate.is_dark = not event.are_flashing

    def process(self, chunk: Chunk) -> Blocks:
        if chunk.starts_segment:
            self._filter.reset()
            self._response.restart()
            self._n_filled = 0
            self._flags = 0
            self._last = (min(self._last[0], chunk.times[0]), self._last[1])
        samples = self._filter.process(chunk.samples[:, self._channels])
        blocks = []
        self._are_all_bad = bool(chunk.states[self._channels].all())
        start = 0
        while start < len(samples):
            stop = min(start + len(self._step) - self._n_filled, len(samples))
            self._step[self._n_filled : self._n_filled + stop - start] = samples[start:stop]
            self._level[self._n_filled : self._n_filled + stop - start] = chunk.samples[start:stop, self._channels]
            self._flags |= int(np.bitwise_or.reduce(chunk.flags[start:stop]))
            if self._are_all_bad:
                self._flags |= VOID
            self._n_filled = (self._n_filled + stop - start) % len(self._step)
            start = stop
            if not self._n_filled:
                blocks.append(self._decide(float(chunk.times[stop - 1])))
        return {name: own.join([b[name] for b in blocks if name in b]) for name, own in self.streams.items() if blocks}

    def _decide(self, time: float) -> Blocks:
        """The evidence of the step that has just been filled, and a command if one is due."""
        flags = self._flags
        self._flags = 0
        response = self._response
        if self._level.std(axis=0).max() < _MIN_UV:
            flags |= VOID
        for text in self._controls.due(time):
            self._gate.hear(text)
        if not self._gate.is_open:
            response.forget()
        odds = response.step(self._step @ self._pooling, is_sound=not flags & (GROSS | VOID))
        self._obstacles = response.obstacles()
        evidence = np.maximum(odds - _AT_REST, 0) / (self._threshold - _AT_REST)
        key = int(np.argmax(odds))
        is_valid = response.is_ready and not flags & BAD
        blocks = {"evidence": self.streams["evidence"].block(np.array([time]), evidence, is_valid)}
        self._follow_held_key(odds, is_valid)
        reasons = {
            "the run is paused or over, or nothing flickers": not self._gate.is_open,
            "the signal is no EEG, or has a gross artifact": flags & (GROSS | VOID),
            "the window is filling": not response.is_ready,
            "an artifact, or lost samples": not is_valid,
            "the pause after a command": time < self._last[0] + self._commands.refractory_s,
            "too little evidence": evidence[key] < 1,
            "the person has not looked away since the last command": self._is_held(key, time),
        }
        self._withheld = next((reason for reason, applies in reasons.items() if applies), "")
        if self._withheld:
            return blocks
        self._n_repeats = self._n_repeats + 1 if key == self._held else 0
        self._held = key
        self._last = (time, self._names[key])
        return blocks | {"commands": COMMANDS.events([(time, self._names[key])])}

    def _follow_held_key(self, odds: FloatArray, is_valid: bool) -> None:
        # After an artifact or a gap, low odds only mean that the evidence has yet to build up again.
        self._blind_steps = max(self._blind_steps - 1, 0) if is_valid else min(self._blind_steps + 3, _MAX_BLIND_STEPS)
        if self._held is not None and not self._blind_steps and odds[self._held] < _LOOKED_AWAY:
            self._held = None
            self._n_repeats = 0

    def _is_held(self, key: int, time: float) -> bool:
        return key == self._held and (time < self._last[0] + self._repeat_s or self._n_repeats >= _MAX_REPEATS)

    def status(self) -> Snapshot:
        time, command = self._last
        decoder = {"classes": self._names, "ready": self._response.is_ready, "withheld": self._withheld or None}
        decoder |= {"last_command": command, "last_command_time": time if command else None, "threshold": 1.0}
        decoder["false_per_minute"] = self._false_per_minute
        bad = Problem(f"No key can be selected, as all of {listing(self._electrodes)} are bad. Mend them.", True)
        about: dict[str, object] = {"gaze_electrodes": ", ".join(self._electrodes)}
        job = {"what": "Selects by gaze", "electrodes": self._electrodes}
        endless = Problem(
            f"The key {command!r} responds without a break, and is no longer repeated. Unless the person is looking "
            "at it, some device hums at its frequency or a harmonic: switch that off, or change ssvep.keys."
        )
        problems = []
        if self._are_all_bad:
            problems.append(bad)
        if self._n_repeats >= _MAX_REPEATS:
            problems.append(endless)
        problems += [self._describe(obstacle) for obstacle in self._obstacles]
        return Snapshot({"decoder": decoder, "job": job}, problems, self._notices, about)

    def _describe(self, obstacle: Obstacle) -> Problem:
        electrodes = [self._electrodes[row] for row in np.flatnonzero(self._pooling[:, obstacle.channel])]
        return Problem(
            f"A lasting wave near {obstacle.hz:.3g} Hz, largest at {listing(electrodes)}, is in the way of the key "
            f"{self._names[obstacle.key]!r}, which may be slow or deaf. Unless the person keeps looking at the key, it "
            "is their own rhythm, a device's hum or an alias of the mains. Switch the device off, or change ssvep.keys."
        )
