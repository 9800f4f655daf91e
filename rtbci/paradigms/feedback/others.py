"""A further reward beside the main one, with a feature, a threshold and a sound of its own."""

from rtbci.paradigms.feedback.scale import Rewarder, Scale
from rtbci.paradigms.feedback.settings import FeedbackSettings, Reward
from rtbci.paradigms.feedback.sham import Surrogate


class OtherReward:
    """A further reward, with its own feature, scale and adaptive threshold."""

    def __init__(self, own: Reward, settings: FeedbackSettings, number: int) -> None:
        changes = {"threshold": "adaptive", "reward_rate": own.reward_rate, "sham_seed": settings.sham_seed + number}
        self._settings = settings.model_copy(update=changes)
        self.name = own.name
        self._sign = own.sign
        self.scale = Scale(settings.smoothing_s)
        self._rewarder = Rewarder(self._settings)
        self.is_on = False
        self._sham: Surrogate | None = None
        self._rewarder.aim_at_rate()

    def fix(self) -> None:
        """Fix the scale at the end of the baseline, and fit the sham unless the condition is real."""
        scale = self.scale
        scale.fix()
        if self._settings.condition != "real":
            self._sham = Surrogate(self._sign * scale.baseline_in_sds, self._settings)

    def update(self, step_s: float, is_rewardable: bool) -> bool:
        """Advance by one step. Return True if a reward begins in it."""
        was_on = self.is_on
        sham = self._sham.next(step_s) if self._sham else 0.0
        value = sham if self._settings.is_sham else self._sign * self.scale.score
        self.is_on = is_rewardable and self._rewarder.update(value, step_s)
        if not is_rewardable:
            self._rewarder.interrupt()
        return self.is_on and not was_on
