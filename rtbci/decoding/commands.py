"""Self-paced commands from a run of probabilities, and how well they answered the cues."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, IntArray, kernel
from rtbci.decoding.settings import CommandSettings

_ROUNDING_S = 1e-6
_NONE = -1  # no class
# Indices into a gate's state, which is an array so that the kernel can change it.
_TIME = 0  # of the last decision
_QUIET_UNTIL = 1  # the end of the pause after a command
_LEADER = 2  # the class whose evidence is at the threshold
_LEADING_SINCE = 3


class CommandGate:
    """Gives a command when the evidence for one class has stayed at the threshold for the dwell time."""

    def __init__(
        self, settings: CommandSettings, class_names: Sequence[str], period_s: float, least_lead: float | None = None
    ) -> None:
        """`period_s` is the usual time between decisions. With `least_lead` in place of the settings' threshold, a
        class's evidence is its lead over the next one that could be a command."""
        self._class_names = class_names
        self._takes_leads = least_lead is not None
        self._rest = class_names.index(settings.rest_class) if settings.rest_class in class_names else _NONE
        self.threshold = settings.threshold if least_lead is None else least_lead
        self._start = 0.0 if self._takes_leads else 1 / len(class_names)
        self._timing = (
            float(settings.evidence_s),
            float(settings.dwell_s),
            float(settings.refractory_s),
            max(0.5, 2 * period_s),
        )
        self._state = np.array([-math.inf, -math.inf, _NONE, 0.0])
        self._evidence: FloatArray = np.full(len(class_names), self._start)

    @property
    def evidence(self) -> dict[str, float]:
        """The evidence for each class that can be a command, on the scale of `threshold`."""
        own = enumerate(zip(self._class_names, self._evidence.round(3).tolist(), strict=True))
        return {name: value for k, (name, value) in own if k != self._rest}

    def forget(self) -> None:
        """Reset the evidence."""
        self._evidence[:] = self._start
        self._state[_LEADER] = _NONE

    def step(self, time: float, probabilities: FloatArray, is_valid: bool) -> str | None:
        """Take one decision's probabilities, shape (n_classes,), and return its command, if any."""
        given = self.run(np.array([time]), probabilities[None], np.array([is_valid]))
        return given[0][1] if given else None

    def run(self, times: FloatArray, probabilities: FloatArray, valid: BoolArray) -> list[tuple[float, str]]:
        """Take `probabilities`, shape (n_decisions, n_classes), and return each command's time and class name."""
        rows = np.array(probabilities, np.float64, order="C")
        if self._takes_leads:
            if self._rest != _NONE:
                rows[:, self._rest] = 0
            second, first = np.sort(rows, axis=1).T[-2:, :, None]
            rows -= np.where(rows == first, second, first)
        rule = float(self.threshold), self._start, self._rest, *self._timing
        given = _commands(np.asarray(times, np.float64), rows, valid, self._evidence, self._state, *rule)
        return [(float(times[i]), self._class_names[given[i]]) for i in np.flatnonzero(given != _NONE)]

    @property
    def waits_for(self) -> str:
        """Why a valid decision gave no command."""
        if self._state[_TIME] < self._state[_QUIET_UNTIL]:
            return "the pause after a command"
        if self._state[_LEADER] != _NONE:
            return "the evidence must last longer"
        return "too little evidence"


@kernel
def _commands(
    times: FloatArray,
    rows: FloatArray,
    valid: BoolArray,
    evidence: FloatArray,
    state: FloatArray,
    threshold: float,
    start: float,
    rest: int,
    evidence_s: float,
    dwell_s: float,
    refractory_s: float,
    longest_step_s: float,
) -> IntArray:
    # Compiled, because finding a threshold replays all of the held-out rest through it many times.
    given = np.full(len(times), _NONE)
    for i, time in enumerate(times):
        step_s = time - state[_TIME]
        state[_TIME] = time
        if step_s < 0:  # the clock was reset
            state[_QUIET_UNTIL] += step_s
        if not valid[i] or not 0 <= step_s <= longest_step_s or time < state[_QUIET_UNTIL] - _ROUNDING_S:
            evidence[:] = start
            state[_LEADER] = _NONE
            continue
        share = -math.expm1(-step_s / evidence_s) if evidence_s else 1.0
        leader = 0
        for k in range(len(evidence)):
            evidence[k] += share * (rows[i, k] - evidence[k])
            leader = k if evidence[k] > evidence[leader] else leader
        if evidence[leader] < threshold or leader == rest:
            state[_LEADER] = _NONE
            continue
        if leader != state[_LEADER]:
            state[_LEADER] = leader
            state[_LEADING_SINCE] = time
        if time - state[_LEADING_SINCE] >= dwell_s - _ROUNDING_S:
            given[i] = leader
            state[_QUIET_UNTIL] = time + refractory_s
            evidence[:] = start
            state[_LEADER] = _NONE
    return given


@dataclass
class CommandScores:
    """Counts of hits, wrong commands and false commands.

    A trial is judged by its first command. Any command outside the trials is false.
    """

    n_trials: int = 0
    n_wrong: int = 0
    n_false: int = 0
    rest_s: float = 0.0
    hit_times_s: list[float] = field(default_factory=list)

    @property
    def n_hits(self) -> int:
        """The number of trials whose first command was the cued one."""
        return len(self.hit_times_s)

    @property
    def false_per_minute(self) -> float | None:
        """False commands per minute of rest. None if there was no rest."""
        return 60 * self.n_false / self.rest_s if self.rest_s else None

    def add(
        self,
        cues: Sequence[tuple[float, str]],
        trial_s: float,
        commands: Sequence[tuple[float, str]],
        decision_times: FloatArray,
    ) -> None:
        """Count one recording. `cues` and `commands` are (time, class name) in order, without the rest class."""
        starts = np.array([-np.inf, *(time for time, _ in cues)])

        def trial_at(times: FloatArray) -> IntArray:
            latest = np.searchsorted(starts, times) - 1
            return np.where(times <= starts[latest] + trial_s, latest - 1, -1)

        decided_in = trial_at(decision_times)
        given_in = trial_at(np.array([time for time, _ in commands]))
        self.n_trials += len(set(decided_in) - {-1})
        self.n_false += int(np.sum(given_in < 0))
        if len(decision_times) > 1:
            self.rest_s += float(np.sum(decided_in < 0) * np.median(np.diff(decision_times)))
        for trial, first in zip(*np.unique(given_in, return_index=True), strict=True):
            if trial < 0:
                continue
            if commands[first][1] == cues[trial][1]:
                self.hit_times_s.append(commands[first][0] - cues[trial][0])
            else:
                self.n_wrong += 1
