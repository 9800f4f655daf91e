"""The Kalman tracker of time-varying AR coefficients, and recursive least squares, which shares its recursion."""

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, brief_kernel
from rtbci.tvar.tracker import DEFAULTS_SFREQ, LARGEST_VARIANCE, PerChannel, first_coefs, per_channel

_NOISE_MEMORY_S = 4.0  # time constant of the error variance R
_MIN_NOISE = 1e-9  # of the signal's power: a pure sine would otherwise drive R, and with it P, to nothing


class Kalman:
    """A Kalman `Tracker`: it models the AR coefficients as a random walk with steps of variance `q`."""

    lag = 0

    def __init__(
        self,
        n_channels: int,
        order: int,
        sfreq: float,
        q: PerChannel = None,
        r: PerChannel = None,
        p0: PerChannel = None,
        a0: FloatArray | None = None,
    ) -> None:
        """`q`, `r` and `p0` are the variances of a step, of the error and of the first coefficients `a0`.

        None chooses a value that is free of units. Arrays have one value per channel, and `a0` one row.
        """
        self._q = per_channel(q, 3e-5 * (DEFAULTS_SFREQ / sfreq) ** 2, n_channels)
        self._growth: FloatArray = np.zeros(n_channels)
        self._r = per_channel(r, 0.0, n_channels)
        self._follows_noise = (self._r == 0).astype(float)
        self._p0 = per_channel(p0, 1.0, n_channels)
        self._largest_trace = order * np.maximum(LARGEST_VARIANCE * np.maximum(self._p0, 1), 1e4 * self._q)
        self._min_smoothing = 1 / (_NOISE_MEMORY_S * sfreq)
        self._n_updates = 0
        self._coefs = first_coefs(a0, order, n_channels)
        self._past = np.zeros((order, n_channels))
        self._covariance = np.ascontiguousarray(np.eye(order)[:, :, None] * self._p0)

    def process(self, samples: FloatArray, learns: BoolArray) -> tuple[FloatArray, FloatArray]:
        """See `Tracker.process`."""
        estimates = np.empty((*samples.shape, len(self._coefs) + 1))
        errors = np.empty(samples.shape)
        state = self._coefs, self._past, self._covariance, self._r
        tuning = self._q, self._growth, self._p0, self._largest_trace, self._follows_noise
        samples = np.ascontiguousarray(samples, float)
        smoothing = self._min_smoothing
        count = self._n_updates
        self._n_updates = _track(samples, learns, *state, *tuning, smoothing, count, estimates, errors)
        return estimates, errors


class Rls(Kalman):
    """Recursive least squares: a `Tracker` that forgets, as its covariance grows by 1 + `update_coefficient` a sample.

    With `r` = 1 and `p0` = 0.1 it is the recursion of Schlögl et al. By default each sample is weighted by the inverse
    of the recent error variance instead, which frees the start and the trace of the signal's unit.
    """

    def __init__(
        self,
        n_channels: int,
        order: int,
        sfreq: float,
        update_coefficient: PerChannel = None,
        r: PerChannel = None,
        p0: PerChannel = None,
        a0: FloatArray | None = None,
    ) -> None:
        super().__init__(n_channels, order, sfreq, 0.0, r, p0, a0)
        self._growth = per_channel(update_coefficient, 0.01 * DEFAULTS_SFREQ / sfreq, n_channels)
        # A covariance that a pure sine has shrunk a billionfold would take a minute to grow back by factors alone.
        self._q = self._follows_noise * 1e-3 * self._growth**2


@brief_kernel
def _track(
    samples: FloatArray,
    learns: BoolArray,
    coefs: FloatArray,
    past: FloatArray,
    covariance: FloatArray,
    r: FloatArray,
    q: FloatArray,
    growth: FloatArray,
    p0: FloatArray,
    largest_trace: FloatArray,
    follows_noise: FloatArray,
    min_smoothing: float,
    n_updates: int,
    estimates: FloatArray,
    errors: FloatArray,
) -> int:
    # e = y − φᵀa;  K = Pφ / (R + φᵀPφ);  a ← a + Ke;  P ← (1 + growth)·P + QI − KφᵀP.
    # Channels are innermost, so each loop vectorises. Only P's upper triangle is used, which keeps it symmetric.
    order, n = coefs.shape
    spread = np.empty((order, n))  # Pφ
    gain = np.empty(n)
    weight = np.empty(n)  # φᵀPφ, and then 1 / (R + φᵀPφ)
    step = np.empty(n)
    factor = np.empty(n)
    trace = np.zeros(n)
    least = np.empty(n)  # 0 or less shows that P is no longer positive definite
    for i in range(order):
        trace += covariance[i, i]
    for t in range(len(samples)):
        for c in range(n):
            errors[t, c] = samples[t, c]
        for i in range(order):
            for c in range(n):
                errors[t, c] -= coefs[i, c] * past[i, c]
        if learns[t]:
            n_updates += 1
            smoothing = max(min_smoothing, 1 / n_updates)
            for c in range(n):
                noise = max(errors[t, c] ** 2, _MIN_NOISE * past[0, c] ** 2, 1e-200)
                r[c] += follows_noise[c] * smoothing * (noise - r[c])
            for c in range(n):
                # Without information P would grow for ever.
                has_room = 1.0 if trace[c] < largest_trace[c] else 0.0
                step[c] = has_room * q[c]
                factor[c] = 1 + has_room * growth[c]
            weight[:] = 0.0
            for i in range(order):
                spread[i] = 0.0
                for j in range(order):
                    row = min(i, j)
                    column = max(i, j)
                    for c in range(n):
                        spread[i, c] += covariance[row, column, c] * past[j, c]
                for c in range(n):
                    weight[c] += past[i, c] * spread[i, c]
            for c in range(n):
                least[c] = weight[c] + 0.5 * r[c]
                trace[c] = 0.0
                # The factor keeps P positive when R is lost in the rounding of φᵀPφ.
                weight[c] = 1 / (r[c] + weight[c] * (1 + 1e-13)) if least[c] > 0 else 0.0
            for i in range(order):
                for c in range(n):
                    gain[c] = spread[i, c] * weight[c]
                    coefs[i, c] += gain[c] * errors[t, c]
                for j in range(i, order):
                    for c in range(n):
                        covariance[i, j, c] = factor[c] * covariance[i, j, c] - gain[c] * spread[j, c]
                for c in range(n):
                    covariance[i, i, c] += step[c]
                    trace[c] += covariance[i, i, c]
                    least[c] = min(least[c], covariance[i, i, c])
            for c in range(n):
                if least[c] <= 0:  # rounding has made P indefinite all the same
                    covariance[:, :, c] = 0.0
                    for i in range(order):
                        covariance[i, i, c] = p0[c]
                    trace[c] = order * p0[c]
        for c in range(n):
            for i in range(order):
                estimates[t, c, i] = coefs[i, c]
            estimates[t, c, order] = trace[c]
        remember(past, samples[t])
    return n_updates


@brief_kernel
def remember(past: FloatArray, newest: FloatArray) -> None:
    """Shift the lags in `past` (order, n_channels) by one sample, with `newest` as lag 1."""
    for i in range(len(past) - 1, -1, -1):
        newer = past[i - 1] if i else newest
        for c in range(len(newest)):
            past[i, c] = newer[c]
