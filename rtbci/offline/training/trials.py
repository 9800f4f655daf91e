"""Recordings as cued trials, cut from the very windows that a live decoder would see."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rtbci.arrays import FloatArray, IntArray, check_size
from rtbci.decoding.alignment import USUAL_MEMORY_S, Alignment
from rtbci.decoding.fitting import Examples
from rtbci.decoding.held_out import INVALID, NO_DECISION, VALID
from rtbci.decoding.input import DecoderInput, Recipe, is_bad
from rtbci.decoding.predictor import Predictor
from rtbci.io.files import Recording
from rtbci.signal.channels.plan import describe_input
from rtbci.signal.channels.settings import InputSettings
from rtbci.signal.cues import STEP_S, class_of, newest_at

_ALIGN_EVERY_S = 1.0
_LINGERS_S = 0.5  # of a trial, which a pause's window may hold
_WINDOWS_AT_ONCE = 256
_MIN_PADDING = 8  # samples
_AS_DECLARED = InputSettings()

_Found = tuple[int, float, int, IntArray]  # run, cue time, label, decisions


def without_padding(recording: Recording) -> Recording:
    """The recording without constant samples at its end.

    An EDF file's last record is filled up with a constant, which would pass for a cap that came off.
    """
    moving = np.flatnonzero((recording.samples != recording.samples[-1:]).any(axis=1))
    if not len(moving) or len(recording.samples) - moving[-1] <= _MIN_PADDING:
        return recording
    return recording.cropped(slice(moving[-1] + 1))


def cues_in(recording: Recording, table: Mapping[str, int]) -> tuple[FloatArray, IntArray]:
    """The times and classes of the markers that are in `table`. A marker sent twice at once is one cue."""
    labelled = [(time, class_of(table, text)) for time, text in recording.markers]
    cues = sorted({(time, label) for time, label in labelled if label is not None})
    return np.array([time for time, _ in cues]), np.array([label for _, label in cues], int)


class PreparedRun:
    """One recording after the decoder's preprocessing. Windows overlap, so each sample is held only once."""

    def __init__(
        self,
        recording: Recording,
        recipe: Recipe,
        rate_hz: float,
        settings: InputSettings = _AS_DECLARED,
        alignment: Alignment | None = None,
    ) -> None:
        recording = without_padding(recording)
        own = DecoderInput(recipe, describe_input(recording.channels(), recording.sfreq, settings), rate_hz)
        self._length = recipe.n_samples
        self._rate_hz = rate_hz
        parts: list[FloatArray] = [np.empty((0, len(recipe.ch_names)))]
        decisions = []
        segment = None
        good = [np.empty((0, len(recipe.ch_names)), bool)]
        for window in own.run(np.asarray(recording.as_sent(), np.float64), recording.times):
            parts.append((window.samples[-own.hop :] if window.segment == segment else window.samples).copy())
            segment = window.segment
            good.append(window.states[None] == 0)
            decisions.append((window.time, window.is_spotless, is_bad(window)))
        self.samples = np.concatenate(parts)
        self._ends = np.cumsum([len(part) for part in parts[1:]], dtype=int)
        self.times, valid, bad = np.array(decisions).reshape(-1, 3).T
        self.is_valid = valid > 0
        self.is_bad = bad > 0
        self._good = np.concatenate(good)  # (n_decisions, n_channels)
        self.was_bad = np.sum(~self._good, axis=0) > 0
        self._alignment = alignment
        self._stride = max(1, round(_ALIGN_EVERY_S * recipe.sfreq / own.hop))
        if alignment:
            self._whiteners = self._follow(alignment, self._stride * own.hop / recipe.sfreq)

    def _follow(self, alignment: Alignment, step_s: float) -> FloatArray:
        """The alignment's whiteners at each step.

        The running mean moves as it does live, but has seen the start once beforehand, so that the first trials count.
        """
        decisions = np.arange(0, len(self.times), self._stride)
        whiteners = []
        for decision in [*decisions[: round(USUAL_MEMORY_S / step_s)], *decisions]:
            whiteners.append(alignment.whiteners)
            if not self.is_bad[decision]:
                window = self.windows(np.array([decision]))
                alignment.meet(self._good[decision])
                alignment.learn(window[0], alignment.logarithms(window, alignment.whiteners)[0], step_s)
        return np.array(whiteners[-len(decisions) :])

    def decisions_at(self, times: FloatArray) -> IntArray:
        """The newest decision at each of `times`, or -1 where there is none."""
        return newest_at(self.times, times, self._rate_hz)

    def windows(self, decisions: IntArray) -> FloatArray:
        """The windows of these decisions, shape (*decisions.shape, n_samples, n_channels)."""
        return self.samples[self._ends[decisions][..., None] + np.arange(-self._length, 0)]

    def logs(self, decisions: IntArray) -> FloatArray | None:
        """The input of "aligned" features: `Alignment.logarithms` of these decisions. None without an alignment."""
        if self._alignment is None:
            return None
        return self._alignment.logarithms(self.windows(decisions), self._whiteners[decisions // self._stride])

    def joined(self, predictor: Predictor, decisions: IntArray) -> FloatArray:
        """All features of one or more decisions."""
        parts = np.array_split(decisions, 1 + len(decisions) // _WINDOWS_AT_ONCE)
        return np.vstack([predictor.joined(self.windows(part), self.logs(part)) for part in parts])

    def steps(self) -> tuple[FloatArray, IntArray, IntArray]:
        """Times `STEP_S` apart, the decision at each, and its state as `HeldOut` has it."""
        times = np.arange(self.times[0], self.times[-1] + 1e-6, STEP_S)
        decisions = self.decisions_at(times)
        states = np.where(decisions < 0, NO_DECISION, np.where(self.is_valid[decisions], VALID, INVALID))
        return times, decisions, states.astype(np.uint8)


@dataclass(frozen=True, eq=False)
class Trials:
    """The cues that can be learnt from, in the order of their runs."""

    runs: Sequence[PreparedRun]
    cues: Sequence[tuple[FloatArray, IntArray]]  # all of each run's, usable or not
    run_of: IntArray
    cue_times: FloatArray
    times_s: FloatArray
    examples: Examples  # ending at `times_s` after the cue
    pauses: Examples  # ending at the cue, where the trial before was long over
    pause_before: IntArray  # the trial that follows each
    n_incomplete: int
    n_bad: int

    @property
    def labels(self) -> IntArray:
        return self.examples.labels


def cut_trials(
    runs: Sequence[PreparedRun], cues: Sequence[tuple[FloatArray, IntArray]], times_s: FloatArray, window_s: float
) -> Trials:
    """Cut the windows that end at `times_s` after each run's `cues`. Incomplete and bad trials are only counted."""
    usable: list[_Found] = []
    pauses = []
    pause_before = []
    n_incomplete = 0
    n_bad = 0
    for number, (run, (times, labels)) in enumerate(zip(runs, cues, strict=True)):
        has_pause = np.diff(times, prepend=-np.inf) >= times_s[-1] + window_s - _LINGERS_S
        pause_ends = np.where(has_pause, run.decisions_at(times), -1)
        for time, label, pause in zip(times, labels, pause_ends, strict=True):
            decisions = run.decisions_at(time + times_s)
            if (decisions < 0).any():
                n_incomplete += 1
            elif run.is_bad[decisions].any():
                n_bad += 1
            else:
                if pause >= 0 and not run.is_bad[pause]:
                    pause_before.append(len(usable))
                    pauses.append((number, time, 0, np.array([pause])))
                usable.append((number, time, label, decisions))
    if usable:
        size = len(usable) * runs[usable[0][0]].windows(usable[0][3]).size
        check_size(size, "The trials", "Narrow decoding.train_at_s, or use fewer channels or recordings.")
    run_of, cue_times = np.array([trial[:2] for trial in usable]).reshape(-1, 2).T

    def examples(found: list[_Found]) -> Examples:
        windows = np.array([runs[number].windows(decisions) for number, *_, decisions in found])
        all_logs = [runs[number].logs(decisions) for number, *_, decisions in found]
        logs = [each for each in all_logs if each is not None]
        return Examples(windows, np.array(logs) if logs else None, np.array([label for *_, label, _ in found], int))

    return Trials(
        runs=runs,
        cues=cues,
        run_of=run_of.astype(int),
        cue_times=cue_times,
        times_s=times_s,
        examples=examples(usable),
        pauses=examples(pauses),
        pause_before=np.array(pause_before, int),
        n_incomplete=n_incomplete,
        n_bad=n_bad,
    )
