"""A model's decisions on held-out recordings, and the threshold that gives a chosen rate of false commands on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from rtbci.arrays import FloatArray, IntArray
from rtbci.decoding.commands import CommandGate, CommandScores
from rtbci.decoding.settings import CommandSettings
from rtbci.signal.cues import STEP_S

NO_DECISION, INVALID, VALID = range(3)
SHORTEST_REST_S = 20.0
_TAIL = 6  # false commands, from whose sizes rarer ones are foretold
_BISECTIONS = 16
# The range of the search, as natural logarithms of the level that `_lead` takes.
_MIN_LOG = -12.0
_MAX_LOG = 3.0
_BETWEEN_RUNS = 240  # steps, so that no trial reaches into the next run


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Held-out decisions, `STEP_S` apart from time 0."""

    shares: FloatArray  # (n, n_classes), as `Predictor.shares`
    states: IntArray  # (n,), each NO_DECISION, INVALID or VALID
    cue_times: FloatArray
    cue_labels: IntArray

    @classmethod
    def joined(cls, runs: Sequence["HeldOut"]) -> "HeldOut":
        """The `runs` end to end, with a stretch without decisions after each."""
        starts_s = STEP_S * np.cumsum([0, *(len(run.states) + _BETWEEN_RUNS for run in runs[:-1])])
        return cls(
            np.vstack([np.pad(run.shares, [(0, _BETWEEN_RUNS), (0, 0)]) for run in runs]),
            np.concatenate([np.pad(run.states, (0, _BETWEEN_RUNS)) for run in runs]),
            np.concatenate([run.cue_times + start_s for run, start_s in zip(runs, starts_s, strict=True)]),
            np.concatenate([run.cue_labels for run in runs]),
        )


class HeldOutCommands:
    """Replays held-out decisions through the gate that runs live, at the live rate."""

    def __init__(
        self, held_out: HeldOut, names: list[str], trial_s: float, settings: CommandSettings, period_s: float
    ) -> None:
        self._settings = settings
        self._names = names
        self._trial_s = trial_s
        self._period_s = period_s
        known = STEP_S * np.arange(len(held_out.states))
        times = np.arange(0, known[-1], period_s)
        times = times[np.interp(times, known, held_out.states != NO_DECISION) > 0.5]
        self._times = times
        self._valid = np.interp(times, known, held_out.states == VALID) > 1 - 1e-6
        self._shares = np.column_stack([np.interp(times, known, share) for share in held_out.shares.T])
        cues = zip(held_out.cue_times.tolist(), held_out.cue_labels.tolist(), strict=True)
        self._cues = [(time, names[label]) for time, label in cues if names[label] != settings.rest_class]
        self.scores = cache(self._scores)
        if self._scores(_lead(np.exp(_MIN_LOG))).n_false < _TAIL:  # hardly any rest was free of artifacts
            self._valid[:] = True

    def _scores(self, least_lead: float) -> CommandScores:
        gate = CommandGate(self._settings, self._names, self._period_s, least_lead)
        scores = CommandScores()
        scores.add(self._cues, self._trial_s, gate.run(self._times, self._shares, self._valid), self._times)
        return scores

    def least_lead(self, false_per_minute: float) -> float | None:
        """The threshold for this rate. None if there was too little rest to tell.

        The kth highest peak of some minutes of rest is passed k times, on average, in as many minutes more. Where k is
        too small for that to be steady, the highest peaks are taken to have an exponential tail.
        """
        loosest = self.scores(_lead(np.exp(_MIN_LOG)))
        if loosest.rest_s < SHORTEST_REST_S or loosest.n_false < _TAIL:
            return None
        allowed = false_per_minute * loosest.rest_s / 60
        if allowed >= _TAIL:
            return _lead(self._peak(round(allowed)))
        peaks = np.array([self._peak(rank) for rank in range(1, _TAIL + 1)])
        # Of all ways to go on from these peaks, this one gives the allowed number on average.
        return _lead(peaks[-1] + (peaks - peaks[-1]).sum() * ((_TAIL / allowed) ** (1 / (_TAIL - 1)) - 1))

    def _peak(self, rank: int) -> float:
        """The highest level at which `rank` false commands come."""
        low, high = _MIN_LOG, _MAX_LOG
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if self.scores(_lead(np.exp(middle))).n_false >= rank:
                low = middle
            else:
                high = middle
        return float(np.exp(low))


def _lead(level: float) -> float:
    """The lead at this `level`. A lead cannot pass 1, so tails are fitted on levels, which have no upper end."""
    return float(np.tanh(level))
