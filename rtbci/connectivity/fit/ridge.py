"""A ridge MVAR fit, on the device that holds the samples."""

import math
from functools import cached_property

import numpy as np

from rtbci.arrays import IntArray
from rtbci.connectivity.devices import Array, device_of, diagonals
from rtbci.connectivity.fit.factor import Factor
from rtbci.connectivity.fit.lags import as_coefficients, regressors
from rtbci.connectivity.kernels.ridge import add_shifted

# Single precision loses about condition × 6e-8, and trace / δ² bounds the condition.
_SINGLE_PRECISION_CONDITION = 2e4
_RETRIES = 30  # each with ten times the penalty


class RidgeFit:
    """Minimises ‖Y − XB‖² + δ²‖B‖² over the given `rows` of `samples` (n_samples, n_nodes).

    A `factor` of those rows, with that δ, gives the answer. Without one it solves the normal equations or, with more
    regressors than rows, the smaller kernel system, whose answer is the same.
    """

    def __init__(
        self,
        samples: Array,
        rows: IntArray,
        order: int,
        delta: float,
        factor: Factor | None = None,
        in_double: bool = False,
    ) -> None:
        """Unless told to work `in_double`, it takes single precision wherever δ keeps the error near 1e-4."""
        self.order = order
        self.rows = rows
        self.delta = delta
        self._device = device = device_of(samples)
        self._index = device.index(rows)
        n_regressors = order * samples.shape[1]
        self._is_kernel = n_regressors > len(rows) and not factor

        targets = samples[self._index]
        trace = order * float(device.xp.vdot(targets, targets))
        if not math.isfinite(trace):
            raise np.linalg.LinAlgError("The window holds values that are not finite.")
        self.natural_delta = math.sqrt(trace / n_regressors)  # the δ that weighs as much as the data
        is_well_conditioned = 1e-15 < delta**2 < 1e15 and trace < _SINGLE_PRECISION_CONDITION * delta**2
        if is_well_conditioned and not (factor or in_double):
            samples = samples.astype(np.float32)
        self._samples = samples
        self._x = regressors(samples, rows, order)
        self._y = samples[self._index]

        penalty = max(delta**2, 1e-14 * trace, 1e-100)
        if factor:
            self._cholesky = factor.cholesky(order)
            self.weights = factor.weights(order)
        elif self._is_kernel:
            self._cholesky = self._factorise(self._kernel_matrix(), penalty)
            self._dual = self._solve(self._y)
            self.weights = self._x.T @ self._dual
        else:
            self._cholesky = self._factorise(device.lower_gram(self._x.T), penalty)
            self.weights = self._solve(self._x.T @ self._y)

    def _kernel_matrix(self) -> Array:
        """The lower triangle of XXᵀ, as a sum of shifted blocks of the samples' Gram matrix."""
        device = self._device
        first = int(self.rows[0])
        span = int(self.rows[-1]) + 1 - first
        total = device.xp.zeros((span, span), self._samples.dtype)
        device.launch(add_shifted, span, span, device.lower_gram(self._samples), first, self.order, total)
        if span == len(self.rows):
            return total
        kept = self._index - first
        return total.take(kept, axis=0).take(kept, axis=1)

    def _factorise(self, gram: Array, penalty: float) -> Array:
        diagonal = diagonals(gram)
        for _ in range(_RETRIES):
            diagonal += penalty
            if (lower := self._device.cholesky(gram.copy())) is not None:
                return lower
            penalty *= 10  # δ was lost in rounding
        raise np.linalg.LinAlgError("No ridge makes the window's normal equations positive definite.")

    def _solve(self, right: Array) -> Array:
        device = self._device
        half = device.solve_lower(self._cholesky, right.astype(self._cholesky.dtype, order="C"))
        return device.solve_lower(self._cholesky, half, transposed=True)

    def _inverse(self) -> Array:
        return self._solve(self._device.xp.eye(len(self._cholesky), dtype=self._cholesky.dtype))

    @property
    def coefs(self) -> Array:
        """[lag, sink, source]"""
        return as_coefficients(self.weights)

    @cached_property
    def residuals(self) -> Array:
        """Shape (n_rows, n_nodes), in double precision."""
        return (self._y - self._x @ self.weights).astype(np.float64)

    @cached_property
    def noise(self) -> Array:
        """The covariance of the residuals."""
        centred = self.residuals - self.residuals.mean(axis=0)
        return centred.T @ centred / (len(centred) - 1)

    def degrees_of_freedom(self) -> float:
        """Parameters per equation, less what the ridge takes away."""
        return len(self._cholesky) - self.delta**2 * float(self._inverse().trace())

    def wald(self) -> Array:
        """[sink, source]: how far all of a source's lags lie from 0. With no link, it is χ² with `order` degrees."""
        xp = self._device.xp
        x = self._x
        n_rows, size = self._y.shape
        # The weights are `mapping` @ Y, so their covariance is σ² · mapping · mappingᵀ.
        mapping = self._solve(x).T if self._is_kernel else self._inverse() @ x.T
        n_free = xp.maximum(n_rows - (mapping * x.T).sum(dtype=np.float64), 1e-3) ** 2 / n_rows
        by_source = mapping.reshape(self.order, size, -1).transpose(1, 0, 2).astype(np.float64)
        covariances = by_source @ by_source.transpose(0, 2, 1)
        # A silent or copied source has a singular covariance, and no weights in its null space.
        ridges = 1e-13 * covariances.trace(0, 1, 2) + 1e-200
        precision = xp.linalg.inv(covariances + ridges[:, None, None] * xp.eye(self.order))
        weights = self.weights.reshape(self.order, size, size).transpose(1, 0, 2).astype(np.float64)
        noise = (self.residuals**2).sum(axis=0) / n_free + 1e-200
        return xp.maximum((weights * (precision @ weights)).sum(axis=1) / noise, 0).T

    def own_error_slope(self) -> float:
        """The slope in δ of the mean squared residual. It is never negative."""
        # XᵀE = δ²B, and dB/d(δ²) = −(XᵀX + δ²I)⁻¹B
        return 4 * self.delta**3 * float(self._device.xp.vdot(self.weights, self._solve(self.weights))) / self._y.size

    def score(self, samples: Array, rows: IntArray) -> tuple[float, float]:
        """The error on unseen `rows` as a share of their power, and the slope of its logarithm in log δ."""
        device = self._device
        xp = self._device.xp
        samples = samples.astype(self._x.dtype, copy=False)
        targets = samples[device.index(rows)]
        if self._is_kernel:
            crossed = self._kernel_with(samples, rows)
            solution = self._dual
        else:
            crossed = regressors(samples, rows, self.order).T
            solution = self.weights
        errors = targets - crossed.T @ solution
        rise = self._solve(crossed).T @ solution  # by dB/d(δ²) = −(XᵀX + δ²I)⁻¹B
        error = float(xp.vdot(errors, errors)) + 1e-200
        power = float(xp.vdot(targets, targets)) + 1e-200
        return error / power, 4 * self.delta**2 * float(xp.vdot(errors, rise)) / error

    def _kernel_with(self, samples: Array, rows: IntArray) -> Array:
        """The products of the fitted regressors with those of other `rows`, shape (n_fitted, len(rows))."""
        device = self._device
        order = self.order
        products = self._samples @ samples.T
        total = products[order - 1 : -1, order - 1 : -1].copy()
        for lag in range(2, order + 1):
            total += products[order - lag : -lag, order - lag : -lag]
        return total[device.index(self.rows - order)][:, device.index(rows - order)]
