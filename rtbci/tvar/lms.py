"""The normalised least-mean-squares tracker."""

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, kernel
from rtbci.tvar.kalman import remember
from rtbci.tvar.running import RunningPower
from rtbci.tvar.tracker import DEFAULTS_SFREQ, LARGEST_VARIANCE, PerChannel, first_coefs, per_channel

_POWER_MEMORY_S = 2.0


class Lms:
    """A `Tracker` that steps down the gradient of e², by `update_coefficient` over the signal's recent power."""

    lag = 0

    def __init__(
        self,
        n_channels: int,
        order: int,
        sfreq: float,
        update_coefficient: PerChannel = None,
        a0: FloatArray | None = None,
    ) -> None:
        self._rate = per_channel(update_coefficient, 0.01 * DEFAULTS_SFREQ / sfreq, n_channels)
        self._coefs = first_coefs(a0, order, n_channels)
        self._past = np.zeros((order, n_channels))
        self._power = RunningPower(n_channels, _POWER_MEMORY_S * sfreq)
        self._noise = RunningPower(n_channels, _POWER_MEMORY_S * sfreq)

    def process(self, samples: FloatArray, learns: BoolArray) -> tuple[FloatArray, FloatArray]:
        """See `Tracker.process`."""
        order = len(self._coefs)
        estimates = np.empty((*samples.shape, order + 1))
        errors = np.empty(samples.shape)
        samples = np.ascontiguousarray(samples, float)
        power = self._power.process(samples, learns)
        _descend(samples, learns, power, self._rate, self._coefs, self._past, estimates, errors)
        # LMS keeps no covariance. In the steady state, each coefficient has the variance step · σ² / 2.
        variance = self._rate / 2 * self._noise.process(errors, learns) / power
        estimates[:, :, order] = order * np.minimum(variance, LARGEST_VARIANCE)
        return estimates, errors


@kernel
def _descend(
    samples: FloatArray,
    learns: BoolArray,
    power: FloatArray,
    rate: FloatArray,
    coefs: FloatArray,
    past: FloatArray,
    estimates: FloatArray,
    errors: FloatArray,
) -> None:
    # a ← a + UC·e·φ / max(power, UC·‖φ‖²). The second term stops a step from overshooting, so it cannot diverge.
    # Channels are innermost, so each loop vectorises.
    order, n = coefs.shape
    step = np.empty(n)
    for t in range(len(samples)):
        for c in range(n):
            errors[t, c] = samples[t, c]
            step[c] = 0.0
        for i in range(order):
            for c in range(n):
                errors[t, c] -= coefs[i, c] * past[i, c]
                step[c] += past[i, c] ** 2
        if learns[t]:
            for c in range(n):
                step[c] = rate[c] * errors[t, c] / max(power[t, c], rate[c] * step[c])
            for i in range(order):
                for c in range(n):
                    coefs[i, c] += step[c] * past[i, c]
        for c in range(n):
            for i in range(order):
                estimates[t, c, i] = coefs[i, c]
        remember(past, samples[t])
