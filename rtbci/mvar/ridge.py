"""The fast model: a ridge MVAR fit of one window, and the tuning of its δ."""

from typing import Any

import numpy as np

from rtbci.arrays import FloatArray, IntArray, kernel
from rtbci.mvar import cholesky, lapack
from rtbci.mvar.factor import Factor
from rtbci.mvar.lags import regressors

# Single precision loses about condition × 6e-8, and trace / δ² bounds the condition.
_SINGLE_PRECISION_CONDITION = 2e4
_BETA = 0.6
_FIRST_RATE, _LAST_RATE, _RATE_HALVES_AFTER = 1.0, 0.02, 6


class RidgeFit:
    """Minimises ‖Y − XB‖² + δ²‖B‖² over the given `rows` of `samples`.

    A `factor` of those rows, with that δ, gives the answer. Without one it solves the normal equations or, with more
    regressors than rows, the smaller kernel system, whose answer is the same.
    """

    def __init__(
        self,
        samples: FloatArray,
        rows: IntArray,
        order: int,
        delta: float,
        factor: Factor | None = None,
        by_lapack: bool = False,
    ) -> None:
        self.order, self.rows, self.delta = order, rows, delta
        self._algebra: Any = lapack if by_lapack else cholesky
        n_regressors = order * samples.shape[1]
        self._is_kernel = n_regressors > len(rows) and not factor
        trace = order * float(np.einsum("tc,tc->t", samples, samples)[rows].sum())
        self.natural_delta = float(np.sqrt(trace / n_regressors))
        if not factor and 1e-15 < delta**2 < 1e15 and trace < _SINGLE_PRECISION_CONDITION * delta**2:
            samples = samples.astype(np.float32)
        self._samples, self._x, self._y = samples, regressors(samples, rows, order), samples[rows]
        if factor:
            self._cholesky, self.weights = factor.cholesky(order), factor.weights(order)
            return
        if self._is_kernel:
            gram = _kernel_matrix(self._algebra.lower_gram(samples), rows, order)
        else:
            gram = self._x.T @ self._x if by_lapack else cholesky.lower_gram(self._x.T)
        self._cholesky = self._factor(gram, max(delta**2, 1e-14 * trace, 1e-100))
        if self._is_kernel:
            self._dual = self._solve(self._y)
            self.weights = self._x.T @ self._dual
        else:
            self.weights = self._solve(self._x.T @ self._y)

    def _factor(self, gram: FloatArray, penalty: float) -> FloatArray:
        gram.flat[:: len(gram) + 1] += penalty
        if self._algebra.factorise(lower := gram.copy()):
            return lower
        if not np.isfinite(np.tril(gram)).all():
            raise np.linalg.LinAlgError("The window holds values that are not finite.")
        return self._factor(gram, 10 * penalty)  # δ was lost in rounding

    def _solve(self, right: FloatArray) -> FloatArray:
        half = self._algebra.solve_lower(self._cholesky, np.array(right, self._cholesky.dtype, order="C"))
        return self._algebra.solve_lower(self._cholesky, half, transposed=True)

    def residuals(self) -> FloatArray:
        return (self._y - self._x @ self.weights).astype(np.float64)

    def degrees_of_freedom(self) -> float:
        """Parameters per equation, less what the ridge takes away."""
        size = len(self._cholesky)
        return float(size - self.delta**2 * self._solve(np.eye(size, dtype=self._x.dtype)).trace())

    def wald(self) -> FloatArray:
        """[sink, source]: how far all of a source's lags lie from 0. With no link, it is χ² with `order` degrees."""
        x, size = self._x, self._y.shape[1]
        # The weights are `mapping` @ Y, so their covariance is σ² · mapping · mappingᵀ.
        mapping = self._solve(x).T if self._is_kernel else self._solve(np.eye(x.shape[1], dtype=x.dtype)) @ x.T
        n_free = max(len(x) - float(np.einsum("rt,tr->", mapping, x)), 1e-3) ** 2 / len(x)
        by_source = mapping.reshape(self.order, size, -1).transpose(1, 0, 2)
        precision = np.linalg.pinv((by_source @ by_source.mT).astype(np.float64), hermitian=True)
        weights = self.weights.reshape(self.order, size, size).transpose(1, 0, 2)
        noise = (self.residuals() ** 2).sum(axis=0) / n_free + 1e-200
        return np.maximum((weights * (precision @ weights)).sum(axis=1) / noise, 0).T

    def own_error_slope(self) -> float:
        """The slope in δ of the mean squared residual. It is never negative."""
        # XᵀE = δ²B, and dB/d(δ²) = −(XᵀX + δ²I)⁻¹B
        return 4 * self.delta**3 * float(np.vdot(self.weights, self._solve(self.weights))) / self._y.size

    def score(self, samples: FloatArray, rows: IntArray) -> tuple[float, float]:
        """The error on unseen `rows` as a share of their power, and the slope of its logarithm in log δ."""
        samples = samples.astype(self._x.dtype, copy=False)
        y = samples[rows]
        if self._is_kernel:
            products = self._samples @ samples.T
            by_lag = sum(
                products[self.order - lag : len(products) - lag, rows - lag] for lag in range(1, self.order + 1)
            )
            crossed, solution = np.asarray(by_lag)[self.rows - self.order], self._dual
        else:
            crossed, solution = regressors(samples, rows, self.order).T, self.weights
        errors = y - crossed.T @ solution
        # dB/d(δ²) = −(XᵀX + δ²I)⁻¹B
        rise = self._solve(crossed).T @ solution
        error = float(np.vdot(errors, errors)) + 1e-200
        return error / (float(np.vdot(y, y)) + 1e-200), 4 * self.delta**2 * float(np.vdot(errors, rise)) / error


def _kernel_matrix(gram: FloatArray, rows: IntArray, order: int) -> FloatArray:
    """The lower triangle of XXᵀ, as a sum of shifted blocks of the samples' `gram`."""
    first, stop = rows[0], rows[-1] + 1
    total = np.zeros((stop - first, stop - first), gram.dtype)
    _add_shifted(gram, first, order, total)
    return total if len(rows) == stop - first else total[np.ix_(rows - first, rows - first)]


@kernel
def _add_shifted(gram: FloatArray, first: int, order: int, total: FloatArray) -> None:
    # total[i, j] = Σ_lag gram[first + i − lag, first + j − lag]. A row takes all its lags while it is in the cache.
    for i in range(len(total)):
        row = total[i]
        for lag in range(1, order + 1):
            shifted = gram[first + i - lag, first - lag :]
            for j in range(i + 1):
                row[j] += shifted[j]


class Adam:
    """Kingma and Ba's optimiser for one number, with both momenta at 0.6."""

    def __init__(self, epsilon: float) -> None:
        self._epsilon, self.steps = epsilon, 0
        self._mean = self._square = 0.0

    def direction(self, slope: float) -> float:
        """The step uphill, for a learning rate of 1."""
        self.steps += 1
        self._mean += (1 - _BETA) * (slope - self._mean)
        self._square += (1 - _BETA) * (slope**2 - self._square)
        unbias = 1 - _BETA**self.steps
        return float(self._mean / unbias / (np.sqrt(self._square / unbias) + self._epsilon))


class DeltaTuner:
    """Adam on log δ, against the error of each window's model on the hop that follows it."""

    def __init__(self, start: float) -> None:
        self.delta, self._adam = start, Adam(1e-12)

    def step(self, slope: float, least: float, most: float) -> None:
        rate = max(_FIRST_RATE / (1 + self._adam.steps / _RATE_HALVES_AFTER), _LAST_RATE)
        self.delta = float(np.clip(self.delta * np.exp(-rate * self._adam.direction(slope)), least, most))
