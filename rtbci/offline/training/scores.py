"""How well trials were classified: accuracy, kappa, and the level of chance."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from rtbci.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Scores:
    """The true and the predicted class of each trial, and the statistics that follow from them."""

    class_names: list[str]
    truth: IntArray
    predicted: IntArray
    times_s: FloatArray
    predicted_over_time: IntArray
    """(n_trials, n_times), and -1 where there was no decision."""
    p_value: float | None = None
    """The share of trainings on shuffled labels that did as well. None where the model was fixed beforehand."""

    @property
    def n_trials(self) -> int:
        """The number of trials that were scored."""
        return len(self.truth)

    @property
    def confusion(self) -> IntArray:
        """Counts [true class, predicted class]."""
        size = len(self.class_names)
        return np.bincount(size * self.truth + self.predicted, minlength=size**2).reshape(size, size)

    @property
    def accuracy(self) -> float:
        """The share of trials that were classified correctly."""
        return float(np.mean(self.truth == self.predicted))

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's 95 % interval for the accuracy."""
        low, high = stats.binomtest(int(self.confusion.trace()), self.n_trials).proportion_ci(method="wilson")
        return float(low), float(high)

    @property
    def chance_bound(self) -> float:
        """The accuracy that guessing exceeds at most one time in 20, if it is right as often as the commonest class."""
        commonest = np.bincount(self.truth).max() / self.n_trials
        return float(stats.binom.ppf(0.95, self.n_trials, commonest)) / self.n_trials

    @property
    def beats_chance(self) -> bool:
        """Whether the accuracy is above the chance bound, and the p-value, if there is one, at most 0.05."""
        return self.accuracy > self.chance_bound + 1e-9 and (self.p_value or 0.0) <= 0.05

    @property
    def kappa(self) -> float:
        """Cohen's kappa."""
        shares = self.confusion / self.n_trials
        expected = float(shares.sum(axis=0) @ shares.sum(axis=1))
        return (self.accuracy - expected) / (1 - expected) if expected < 1 else 0.0

    @property
    def over_time(self) -> dict[float, float]:
        """The accuracy at each time after the cue at which any trial had a decision."""
        columns = zip(self.times_s, self.predicted_over_time.T, strict=True)
        return {float(t): float(np.mean((found == self.truth)[found >= 0])) for t, found in columns if found.max() >= 0}
