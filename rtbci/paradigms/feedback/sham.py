"""Sham feedback: values that move as real feedback does, but do not follow the present EEG."""

import hashlib
import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.special import ndtr

from rtbci.arrays import FloatArray, centre_and_spread
from rtbci.paradigms.feedback.scale import Scale
from rtbci.paradigms.feedback.settings import FeedbackSettings

_MAX_ORDER = 32  # of the autoregressive model
_KNOTS = np.linspace(-2.4, 2.4, 17)  # SDs of a normal variable, at which it is mapped onto the baseline's quantiles
_FAR = 10.0  # SDs, up to which the baseline's distribution is extended
_FARTHEST_INHIBIT = 3.0  # SDs, beyond which an inhibit moves the sham no further
# A person's level wanders more in training than one baseline shows.
_DRIFT = 0.3  # the SD of the added drift, in SDs of the model's output
_DRIFT_S = 40.0  # its time constant


def _generator(settings: FeedbackSettings) -> np.random.Generator:
    words = f"{settings.assignment_key}/{settings.participant}/{settings.sham_seed}"
    return np.random.default_rng(list(hashlib.sha256(words.encode()).digest()))


class Replayed:
    """An earlier run's values in a loop. The starting point is drawn from the participant and the seed."""

    def __init__(self, seconds: FloatArray, values: FloatArray, settings: FeedbackSettings) -> None:
        self._seconds = seconds
        self._values = values
        self._at = seconds[-1] * _generator(settings).random() if settings.participant or settings.sham_seed else 0.0

    def next(self, step_s: float) -> float:
        """The next value, after which the replay advances by `step_s`."""
        value = float(np.interp(self._at % self._seconds[-1], self._seconds, self._values))
        self._at += step_s
        return value


class Surrogate:
    """Noise with the distribution and the autocorrelation of the person's own baseline. It never repeats.

    An autoregressive model is fitted to the baseline, and its output is mapped onto the baseline's quantiles.
    """

    def __init__(self, baseline: FloatArray, settings: FeedbackSettings) -> None:
        count = len(baseline)
        self._rng = _generator(settings)
        self._drift = 0.0
        levels = np.quantile(baseline, ndtr(_KNOTS))
        bounded = np.clip(baseline, levels[0], levels[-1])  # or one burst would set the pace
        normal = (bounded - bounded.mean()) / bounded.std() if np.ptp(bounded) else self._rng.standard_normal(count)
        # Without the taper, the jumps at the ends would make the surrogate rougher than the original.
        tapered = normal * np.minimum(1, 3 * np.hanning(count + 2)[1:-1])
        order = max(1, min(_MAX_ORDER, count // 8))
        lagged = np.array([tapered[lag:] @ tapered[: count - lag] for lag in range(order + 1)]) / (tapered @ tapered)
        self._weights = solve_toeplitz(lagged[:-1], lagged[1:])
        self._noise = float(np.sqrt(max(1 - self._weights @ lagged[1:], 0)))
        self._past = normal[: -order - 1 : -1].copy()  # newest first, so it goes on where the baseline ended
        low, high = (levels[[0, -1]] - levels[[2, -3]]) / (_KNOTS[2] - _KNOTS[0]) * (_FAR - _KNOTS[-1])
        self._knots = np.r_[-_FAR, _KNOTS, _FAR]
        self._levels = np.r_[levels[0] + low, levels, levels[-1] + high]

    def next(self, step_s: float) -> float:
        """The next value, in the baseline's unit."""
        quick, slow = self._rng.standard_normal(2)
        newest = self._weights @ self._past + self._noise * quick
        self._past[1:] = self._past[:-1]
        self._past[0] = newest
        kept = np.exp(-step_s / _DRIFT_S)
        self._drift = kept * self._drift + _DRIFT * np.sqrt(1 - kept**2) * slow
        return float(np.interp(newest + self._drift, self._knots, self._levels))


class Collage:
    """Random stretches of the baseline, of either sign, faded into each other.

    It is for trials, whose slow values are smoother than an autoregressive model of them would be.
    """

    def __init__(self, baseline: FloatArray, settings: FeedbackSettings) -> None:
        self._baseline = baseline
        self._rng = _generator(settings)
        self._half = max(len(baseline) // 4, 1)
        self._fading = self._stretch()
        self._coming = self._stretch()
        self._at = 0

    def _stretch(self) -> FloatArray:
        start = self._rng.integers(len(self._baseline) - 2 * self._half + 1)
        length = 2 * self._half
        window = np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2)  # keeps the power
        return self._rng.choice([-1, 1]) * window * self._baseline[start : start + length]

    def next(self, step_s: float) -> float:
        """The next value, in the baseline's unit."""
        if self._at == self._half:
            self._fading = self._coming
            self._coming = self._stretch()
            self._at = 0
        self._at += 1
        return float(self._fading[self._half + self._at - 1] + self._coming[self._at - 1])


class Sham:
    """What is shown in place of the person's own value, in SDs of its scale and with the trained way up."""

    def __init__(self, settings: FeedbackSettings) -> None:
        self._settings = settings
        self.source: Replayed | Surrogate | Collage | None = None
        self._inhibits: list[Sequence[float]] = []  # for each value of the baseline
        self._usual = self._spreads = self._weights = np.zeros(0)
        self._mean_rise = 0.0
        self._limits: list[tuple[float, float]] = []  # the baseline's farthest value, and the farthest possible

    def note_baseline(self, inhibits: Sequence[float]) -> None:
        """Keep the inhibits' values at one step of the baseline, for a blinded sham to be regressed on."""
        if self._settings.is_blinded:
            self._inhibits.append(inhibits)

    def fit(self, scale: Scale, sign: int, is_share: bool) -> None:
        """Fit the sham to the baseline in `scale`.

        `sign` is the trained direction, and `is_share` says that the feature cannot pass 1.
        """
        settings = self._settings
        own = sign * scale.baseline_in_sds
        if settings.trial_s:
            self.source = self.source or Collage(own, settings)
            return
        low, high = min(scale.baseline), max(scale.baseline)
        ends = []
        if low > 0:
            ends.append((low, 0.0))
        if is_share and low >= 0 and high < 1:
            ends.append((high, 1.0))
        self._limits = [(sign * scale.score_of(seen), sign * scale.score_of(end)) for seen, end in ends]
        if self.source is None and self._inhibits and len(self._inhibits[0]):
            # A twitch that dims the display raises a real value too. A sham that did not rise with it would unblind.
            inhibits = np.array(self._inhibits[-len(own) :])
            self._usual, self._spreads = np.array([centre_and_spread(list(column)) for column in inhibits.T]).T
            scores = self._scores(inhibits)
            self._weights = np.linalg.lstsq(scores - scores.mean(axis=0), own - own.mean())[0]
            self._mean_rise = float(np.mean(scores @ self._weights))
            own = own - scores @ self._weights + self._mean_rise
        self.source = self.source or Surrogate(own, settings)

    def _scores(self, inhibits: FloatArray) -> FloatArray:
        return np.clip((inhibits - self._usual) / self._spreads, -_FARTHEST_INHIBIT, _FARTHEST_INHIBIT)

    def next(self, step_s: float, inhibits: Sequence[float] = ()) -> float:
        """The next value in SDs, given the inhibits' present values."""
        value = self.source.next(step_s) if self.source else 0.0
        if len(self._weights):
            value += float(self._scores(np.array(inhibits)) @ self._weights) - self._mean_rise
        for seen, end in self._limits:  # beyond what the baseline has shown, it only nears what is possible
            if (value - seen) * (end - seen) > 0:
                value = end + (seen - end) * math.exp((value - seen) / (seen - end))
        return value
