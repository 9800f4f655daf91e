"""From a feature to standard deviations of its baseline, and from there to a reward."""

from statistics import NormalDist

import numpy as np

from rtbci.arrays import FloatArray, centre_and_spread
from rtbci.paradigms.feedback.settings import FeedbackSettings

_ADAPTATION_S = 3.0  # the larger it is, the more slowly an adaptive threshold moves
_SWING_MEMORY_S = 10.0  # the time constant of the value's mean distance from the threshold
_PAYBACK_S = 20.0  # over which a surplus or a lack of reward is made up
LARGEST_SCORE = 1e4  # SDs; scores are clipped to it


class Scale:
    """Smooths a feature, and measures it against the median and spread that it had in the baseline."""

    def __init__(self, smoothing_s: float) -> None:
        self._smoothing_s = smoothing_s
        self.smooth: float | None = None
        self.baseline: list[float] = []
        self.n_outdated = 0  # of its first values, from before the feature changed its meaning
        self.centre = 0.0
        self.spread = np.inf  # so every score is 0 until `fix`

    def update(self, value: float, step_s: float, is_baseline: bool) -> None:
        """Smooth in a new value, and keep the result if it belongs to the baseline."""
        share = 1 - np.exp(-step_s / self._smoothing_s) if self._smoothing_s else 1.0
        self.smooth = value if self.smooth is None else float(self.smooth + share * (value - self.smooth))
        if is_baseline:
            self.baseline.append(self.smooth)

    def fix(self) -> None:
        """Set the centre and the spread from the baseline."""
        # In the first third, the participant and the models are still settling.
        self.baseline = self.baseline[max(len(self.baseline) // 3, self.n_outdated) :]
        self.centre, self.spread = centre_and_spread(self.baseline)

    @property
    def score(self) -> float:
        """The smoothed value, in SDs from the baseline's median."""
        return self.score_of(self.smooth or 0.0)

    @property
    def baseline_in_sds(self) -> FloatArray:
        """The baseline's values, in SDs from their median."""
        return (np.array(self.baseline) - self.centre) / self.spread

    def score_of(self, value: float) -> float:
        """`value` in SDs from the baseline's median."""
        return float(min(max((value - self.centre) / self.spread, -LARGEST_SCORE), LARGEST_SCORE))


class Rewarder:
    """Rewards a value that has stayed past the threshold for the hold time."""

    def __init__(self, settings: FeedbackSettings) -> None:
        self._hold_s = settings.hold_s
        self._target = settings.reward_rate
        self.is_adaptive = settings.is_adaptive
        self.threshold = 0.0 if isinstance(settings.threshold, str) else settings.threshold
        self.is_high = False  # whether the value is being rewarded
        self.same_for_s = 0.0  # how long that has been so
        self._swing = 1.0
        self._surplus_s = self._past_for_s = self._rewardable_s = self.rewarded_s = 0.0

    @property
    def rate(self) -> float | None:
        """The share of the rewardable time that was rewarded, or None if there has been none."""
        return self.rewarded_s / self._rewardable_s if self._rewardable_s else None

    def aim_at_rate(self) -> None:
        """Set the threshold that a standard normal value passes at the target rate.

        The participant's own distribution is not used, as that would unblind.
        """
        self.threshold = -NormalDist().inv_cdf(self._target)

    def interrupt(self) -> None:
        """Start the hold time again."""
        self._past_for_s = 0.0

    def update(self, value: float, step_s: float) -> bool:
        """Return whether `value`, in SDs, is rewarded in this step, and move an adaptive threshold."""
        self._past_for_s = self._past_for_s + step_s if value > self.threshold else 0.0
        is_rewarded = self._past_for_s > self._hold_s + 1e-9
        self._rewardable_s += step_s
        if is_rewarded != self.is_high and (is_rewarded or value <= self.threshold):  # an artifact ends no run
            self.is_high = is_rewarded
            self.same_for_s = 0.0
        self.same_for_s += step_s
        self.rewarded_s += step_s * is_rewarded
        if self.is_adaptive:
            # Reward itself moves the threshold, so the rate is right whatever the hold time.
            # The steps grow with the value's own swings, which learning can make far wider than the baseline's.
            self._swing += min(1.0, step_s / _SWING_MEMORY_S) * (abs(value - self.threshold) - self._swing)
            # A value that keeps rising would stay a step ahead, so the surplus so far is paid back too.
            self._surplus_s = min(max(self._surplus_s + (is_rewarded - self._target) * step_s, -_PAYBACK_S), _PAYBACK_S)
            aim = min(max(self._target - self._surplus_s / _PAYBACK_S, self._target / 4), (self._target + 3) / 4)
            self.threshold += (is_rewarded - aim) * max(self._swing, 0.5) * step_s / _ADAPTATION_S
        return is_rewarded
