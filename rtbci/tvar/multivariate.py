"""A Kalman tracker of one AR model for several channels, for connectivity on every sample."""

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, kernel
from rtbci.tvar.running import RunningPower
from rtbci.tvar.tracker import DEFAULTS_SFREQ, LARGEST_VARIANCE

_SCALE_MEMORY_S = 10.0  # time constant of the RMS by which each channel is divided
_NOISE_MEMORY_S = 4.0  # time constant of the error variance
_FIRST_VARIANCE = 0.1  # of each coefficient, at the start
_MIN_NOISE = 1e-6  # floor of the error variance, for a signal of unit power


class MultivariateKalman:
    """Tracks Aₖ(t) in z(t) = Σ Aₖ(t)·z(t−k) + e(t), where z is each channel over its recent RMS.

    Every sink has the same regressors, so all share one covariance. That costs (n_channels · order)² a sample, where
    a covariance of all coefficients would cost n_channels² times as much.
    """

    def __init__(self, n_channels: int, order: int, sfreq: float, q: float | None = None) -> None:
        size = n_channels * order
        # More channels share each error, so each coefficient needs larger steps to follow a change as soon.
        self._q = 2.5e-5 * n_channels * (DEFAULTS_SFREQ / sfreq) ** 2 if q is None else q
        self._power = RunningPower(n_channels, _SCALE_MEMORY_S * sfreq)
        self._smoothing = 1 / (_NOISE_MEMORY_S * sfreq)
        self._coefs = np.zeros((n_channels, size))
        self._past = np.zeros(size)
        self._noise = np.ones(n_channels)
        self._covariance = _FIRST_VARIANCE * np.eye(size)

    def process(self, samples: FloatArray, learns: BoolArray) -> tuple[FloatArray, FloatArray]:
        """Coefficients (n_samples, lag, sink, source) and the variance of e (n_samples, sink), both for z."""
        n_channels, size = self._coefs.shape
        scaled = np.ascontiguousarray(samples / np.sqrt(self._power.process(samples, learns)))
        coefs = np.empty((len(samples), n_channels, size))
        noises = np.empty(samples.shape)
        state = self._coefs, self._past, self._covariance, self._noise
        _track(scaled, learns, *state, self._q, self._smoothing, coefs, noises)
        return coefs.reshape(len(samples), n_channels, size // n_channels, n_channels).swapaxes(1, 2), noises


@kernel
def _track(
    samples: FloatArray,
    learns: BoolArray,
    coefs: FloatArray,
    past: FloatArray,
    covariance: FloatArray,
    noise: FloatArray,
    q: float,
    smoothing: float,
    all_coefs: FloatArray,
    noises: FloatArray,
) -> None:
    # e = z − Aφ;  K = Pφ / (R + φᵀPφ);  A ← A + eKᵀ;  P ← P + QI − KφᵀP, with R the sinks' mean error variance.
    # Regressors are innermost, so each loop vectorises. Subtracting vvᵀ keeps P exactly symmetric.
    n, size = coefs.shape
    spread = np.empty(size)
    errors = np.empty(n)
    for t in range(len(samples)):
        if learns[t]:
            for sink in range(n):
                error = samples[t, sink]
                for j in range(size):
                    error -= coefs[sink, j] * past[j]
                errors[sink] = error
                noise[sink] = max(noise[sink] + smoothing * (error**2 - noise[sink]), _MIN_NOISE)
            weight = noise.mean()
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += covariance[i, j] * past[j]
                spread[i] = total
                weight += total * past[i]
            root = 1 / np.sqrt(max(weight, _MIN_NOISE))
            spread *= root
            for i in range(size):
                for j in range(size):
                    covariance[i, j] -= spread[i] * spread[j]
                # Without information P would grow for ever.
                covariance[i, i] += q if covariance[i, i] < LARGEST_VARIANCE else 0.0
            for sink in range(n):
                for j in range(size):
                    coefs[sink, j] += errors[sink] * root * spread[j]
        for j in range(size - 1, -1, -1):
            past[j] = past[j - n] if j >= n else samples[t, j]
        for sink in range(n):
            noises[t, sink] = noise[sink]
            for j in range(size):
                all_coefs[t, sink, j] = coefs[sink, j]
