"""Neurofeedback in trials: each has a baseline of its own, a cued direction and a result."""

import random
from collections import deque
from collections.abc import Generator

import numpy as np
from scipy.signal import detrend
from scipy.stats import theilslopes

from rtbci.arrays import centre_and_spread
from rtbci.paradigms.feedback.course import RESULT
from rtbci.paradigms.feedback.paradigm import Feedback
from rtbci.paradigms.feedback.scale import Scale
from rtbci.paradigms.feedback.settings import FeedbackSettings, ProtocolBlock
from rtbci.paradigms.paradigm import TRIAL, WAIT, Now, Part, Scene
from rtbci.signal.cues import OUTCOME
from rtbci.signal.stage import Setup, Snapshot

_PAUSE_S = 2.0  # after each trial, while its result is shown
_LEVEL_S = 2.0  # the baseline just before each trial
_DRIFT_MEMORY_S = 120.0  # the drift is fitted to the levels of this long
_MIN_VALID_SHARE = 0.5  # of a trial's second half; at or below it, the trial is invalid
_GAP_S = 0.2  # a step that comes this much late follows a gap


class Change:
    """A series against its level before the trial, less the drift that was seen between trials."""

    def __init__(self) -> None:
        self._levels: deque[tuple[float, float]] = deque(maxlen=60)
        self._gathered: list[tuple[float, float]] = []
        self._slope = 0.0

    def rest(self, time: float, value: float) -> None:
        """Gather a value from outside the trials, for the next level."""
        self._gathered.append((time, value))

    def forget_levels(self) -> None:
        """Drop the levels, and keep the drift's slope.

        After a gap, an amplifier may come back at any level. The electrodes drift as before.
        """
        self._levels.clear()
        self._gathered = []

    def take_level(self) -> bool:
        """Average the gathered values into a level, and refit the drift. Return False if there were none."""
        gathered = self._gathered
        self._gathered = []
        if gathered:
            time, level = np.mean(gathered, axis=0).tolist()
            self._levels.append((time, level))
            times, levels = np.array([one for one in self._levels if 0 <= time - one[0] < _DRIFT_MEMORY_S]).T
            self._slope = float(theilslopes(levels, times).slope) if np.ptp(times) > 5 * _LEVEL_S else self._slope
        return bool(gathered)

    def of(self, time: float, value: float) -> float:
        """How far `value` lies from the last level, with the drift since then taken out."""
        then, level = self._levels[-1] if self._levels else (time, value)
        return value - level - self._slope * (time - then)


class TrialScale(Scale):
    """A scale for trials. Its spread is that of a change over half a trial, which a steady drift does not widen."""

    lag = 1  # half a trial, in steps

    def fix(self) -> None:
        values = detrend(self.baseline[max(len(self.baseline) // 3, self.n_outdated) :])
        lag = min(self.lag, len(values) // 2)
        self.baseline = values.tolist()
        self.centre = 0.0
        self.spread = centre_and_spread(values[lag:] - values[:-lag])[1]


class TrialFeedback(Feedback):
    """Neurofeedback in cued trials, as for slow cortical potentials."""

    def __init__(self, settings: FeedbackSettings, setup: Setup) -> None:
        super().__init__(settings, setup)
        self._scales[0] = self._scale = TrialScale(settings.smoothing_s)
        self._changes = [Change() for _ in self._scales]
        self._sham_change = Change()
        self._sham_value = 0.0
        self._moved = 0.0  # the sham's change in this trial, with the cued way up
        self._rng = random.Random(settings.sham_seed)
        self._due = list[int]()
        self._level_at = 0.0
        self._outcome = 0.0  # the sum of the value's distance above the threshold, over the valid steps
        self._counted = [0, 0]  # the valid steps, and all steps, of the trial's second half
        self._result = ""
        self._results: list[str] = []
        self._has_level = False
        self._stepped_at = 0.0

    def _parts(self, now: Now, block: ProtocolBlock, event: str) -> Generator[Part, bool, None]:
        settings = self._settings
        self._scale.lag = max(1, round(self._settings.trial_s / 2 / now.usual_step_s))
        if block.kind not in ("training", "transfer"):
            yield from super()._parts(now, block, event)
            return
        for number in range(max(1, round(block.seconds / (_PAUSE_S + _LEVEL_S + settings.trial_s)))):
            yield Part(WAIT, _PAUSE_S + _LEVEL_S, block.instruction, [] if number else [event])
            have_levels = [change.take_level() for change in self._changes]
            self._sham_change.take_level()
            self._has_level = all(have_levels)
            if settings.direction == "cued":
                self._due = self._due or self._rng.sample([1, 1, -1, -1], 4)
                self._sign = self._due.pop()
            self._outcome = 0.0
            self._counted = [0, 0]
            self._result = ""
            if (yield Part(TRIAL, settings.trial_s, block.instruction, [f"{OUTCOME}{self._way}"])):
                n_valid, n_all = self._counted
                if n_valid > _MIN_VALID_SHARE * n_all:
                    self._result = "success" if self._outcome > 0 else "failure"
                else:
                    self._result = "invalid"
                self._results.append(self._result)
                now.tell(f"{RESULT}{self._result}")

    @property
    def _way(self) -> str:
        return "up" if self._sign > 0 else "down"

    def _kind(self, now: Now) -> str:
        return "between" if now.part.kind == WAIT else self._blocks[self._index].kind

    def _true_score(self, now: Now) -> float:
        """The feature's change from its level before the trial, in SDs.

        It also updates the levels, and the sham, which goes through the same steps as the feature.
        """
        if self._sham.source and self._is_valid:
            self._sham_value = self._sham.next(now.step_s)
        is_before_trial = now.is_in(WAIT) and now.elapsed_s > _PAUSE_S
        if self._is_valid and (is_before_trial or now.is_in("baseline")):
            for change, scale in zip(self._changes, self._scales, strict=True):
                change.rest(now.time, scale.smooth or 0.0)
            if self._sham.source:
                self._sham_change.rest(now.time, self._sham_value)
        if not is_before_trial and now.part.kind != TRIAL and abs(now.time - self._level_at) >= _LEVEL_S:
            self._level_at = now.time
            for change in (*self._changes, self._sham_change):
                change.take_level()
        self._is_valid &= self._has_level or now.part.kind != TRIAL
        self._feature = self._changes[0].of(now.time, self._scale.smooth or 0.0) * self._sign
        self._moved = self._sham_change.of(now.time, self._sham_value) * self._sign
        return self._scale.score_of(self._feature)

    def _sham_score(self, step_s: float) -> float:
        return self._moved

    def _in_sds(self, value: float) -> float:
        return value / self._scale.spread

    def _is_any_inhibited(self, now: Now) -> bool:
        limits = zip(self._settings.inhibits, self._changes[1:], self._scales[1:], strict=True)
        return any(
            abs(change.of(now.time, scale.smooth or 0.0)) > one.moves if one.moves else scale.score > one.above
            for one, change, scale in limits
        )

    def step(self, now: Now) -> bool:
        if abs(now.time - self._stepped_at) > now.step_s + _GAP_S:
            for change, scale in zip(self._changes, self._scales, strict=True):
                change.forget_levels()
                scale.smooth = None
            self._sham_change.forget_levels()
        self._stepped_at = now.time
        super().step(now)
        if now.is_in(TRIAL) and now.elapsed_s > self._settings.trial_s / 2:  # a trial is judged by its second half
            is_counted = not self._is_held_back
            value = self._moved if self._is_sham else self._truth[0]
            self._outcome += is_counted * (value - self._rewarder.threshold)
            self._counted = [self._counted[0] + is_counted, self._counted[1] + 1]
        if self._blocks[self._index].kind in ("training", "transfer"):
            self._since_training_s = 0.0  # comparing a trial's result with the traces could unblind
        return False

    def scene(self, now: Now) -> Scene:
        scene = super().scene(now)
        if now.is_in(TRIAL):
            return scene | {"way": self._way}
        words = {"success": "Well done.", "invalid": "That one could not be measured."}
        return scene | {"result": words.get(self._result, "") if now.is_in(WAIT) and now.elapsed_s < _PAUSE_S else ""}

    def status(self, now: Now) -> Snapshot:
        counts = ", ".join(f"{self._results.count(name)} {name}" for name in ("success", "failure", "invalid"))
        cue = f"cue: {self._way}. " if now.is_in(TRIAL) else ""
        return super().status(now) | Snapshot({"protocol": {"note": f"{cue}Trials: {counts}"}})
