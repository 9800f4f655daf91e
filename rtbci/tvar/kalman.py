"""The Kalman tracker of time-varying AR coefficients."""

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, kernel

_NOISE_MEMORY_S = 4.0


class Kalman:
    """Tracks a(t) in y(t) = a(t)·[y(t−1) … y(t−p)] + e(t) for each channel, with a(t) as a random walk."""

    def __init__(
        self,
        n_channels: int,
        order: int,
        sfreq: float,
        q: float | FloatArray | None = None,
        r: float | FloatArray | None = None,
        p0: float | FloatArray | None = None,
        a0: FloatArray | None = None,
    ) -> None:
        """None chooses a value that is free of units. Arrays have one value per channel, and `a0` one row."""
        each = np.ones(n_channels)
        self._q = each * (3e-5 * (64 / sfreq) ** 2 if q is None else q)
        self._r = each * (0.0 if r is None else r)
        p0 = each * (1.0 if p0 is None else p0)
        self._largest_trace = order * np.maximum(10 * np.maximum(p0, 1), 1e4 * self._q)
        self._least_smoothing = 1 / (_NOISE_MEMORY_S * sfreq) if r is None else 0.0
        self._n_updates = 0
        self._coefs, self._past = np.zeros((2, order, n_channels))
        if a0 is not None:
            self._coefs.T[:] = a0
        self._covariance = np.eye(order)[:, :, None] * p0

    def process(self, samples: FloatArray, learns: BoolArray) -> tuple[FloatArray, FloatArray]:
        """Estimates (n_samples, n_channels, order + 1), each ending in trace(P), and the prediction errors.

        The estimates hold still on samples where `learns` is false.
        """
        estimates, errors = np.empty((*samples.shape, len(self._coefs) + 1)), np.empty(samples.shape)
        state = self._coefs, self._past, self._covariance, self._r
        tuning = self._q, self._largest_trace, self._least_smoothing, self._n_updates
        self._n_updates = _track(samples, learns, *state, *tuning, estimates, errors)
        return estimates, errors


@kernel
def _track(
    samples: FloatArray,
    learns: BoolArray,
    coefs: FloatArray,
    past: FloatArray,
    covariance: FloatArray,
    r: FloatArray,
    q: FloatArray,
    largest_trace: FloatArray,
    least_smoothing: float,
    n_updates: int,
    estimates: FloatArray,
    errors: FloatArray,
) -> int:
    # e = y − φᵀa;  K = Pφ / (R + φᵀPφ);  a ← a + Ke;  P ← P + QI − KφᵀP.
    # Channels are innermost, so each loop vectorises. Only P's upper triangle is used, which keeps it symmetric.
    order, n = coefs.shape
    spread, weight, trace = np.empty((order, n)), np.empty(n), np.empty(n)
    for t in range(len(samples)):
        error = errors[t]
        for c in range(n):
            error[c], trace[c] = samples[t, c], 0.0
        for i in range(order):
            for c in range(n):
                error[c] -= coefs[i, c] * past[i, c]
                trace[c] += covariance[i, i, c]
        if learns[t]:
            n_updates += 1
            smoothing = max(least_smoothing, 1 / n_updates) if least_smoothing else 0.0
            for c in range(n):
                r[c] += smoothing * (error[c] ** 2 + 1e-200 - r[c])
                weight[c] = r[c]
            for i in range(order):
                spread[i] = 0.0
                for j in range(order):
                    entry = covariance[min(i, j), max(i, j)]
                    for c in range(n):
                        spread[i, c] += entry[c] * past[j, c]
                for c in range(n):
                    weight[c] += past[i, c] * spread[i, c]
            for c in range(n):
                # The floor keeps P positive when R is lost in the rounding of φᵀPφ.
                weight[c] = 1 / max(weight[c] * (1 + 1e-13), r[c])
            for i in range(order):
                for j in range(i, order):
                    for c in range(n):
                        covariance[i, j, c] -= spread[i, c] * weight[c] * spread[j, c]
                for c in range(n):
                    coefs[i, c] += spread[i, c] * weight[c] * error[c]
                    # Without information P would grow for ever.
                    covariance[i, i, c] += q[c] if trace[c] < largest_trace[c] else 0.0
        for c in range(n):
            total = 0.0
            for i in range(order):
                estimates[t, c, i] = coefs[i, c]
                total += covariance[i, i, c]
            estimates[t, c, order] = total
        for i in range(order - 1, -1, -1):
            newer = past[i - 1] if i else samples[t]
            for c in range(n):
                past[i, c] = newer[c]
    return n_updates
