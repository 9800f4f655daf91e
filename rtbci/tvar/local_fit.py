"""One kernel-weighted fit of AR coefficients that are polynomials in time."""

import numpy as np

from rtbci.arrays import FloatArray, kernel

_RIDGE = 1e-11  # of the window's energy: just enough to fit a pure sine


def kernel_weights(half_width: float, reach: int, n_powers: int) -> FloatArray:
    """K(u)·uᵐ and K(u)²·uᵐ for the Epanechnikov kernel K, shape (2, n_powers, 2·reach + 1)."""
    u = np.arange(-reach, reach + 1) / half_width
    weight = np.maximum(1 - u**2, 0)
    return np.array([weight, weight**2])[:, None] * u ** np.arange(n_powers)[:, None]


@kernel
def lag_products(series: FloatArray, usable: FloatArray, order: int) -> FloatArray:
    """y(t−i)·y(t−j) for i ≤ j ≤ order, shape (order + 1, order + 1, n_samples), and 0 where t is not usable."""
    products = np.empty((order + 1, order + 1, len(series)))
    for i in range(order + 1):
        for j in range(i, order + 1):
            products[i, j, :order] = 0.0
            out = products[i, j, order:]
            first = series[order - i :]
            second = series[order - j :]
            mask = usable[order:]
            for t in range(len(out)):
                out[t] = first[t] * second[t] * mask[t]
    return products


@kernel
def weighted_sum(values: FloatArray, weights: FloatArray) -> float:
    """The dot product of `weights` with as many of the first `values`."""
    total = 0.0
    for t in range(len(weights)):
        total += values[t] * weights[t]
    return total


@kernel
def moments(products: FloatArray, start: int, weights: FloatArray, first: int, stop: int) -> FloatArray:
    """The sums of the products from `start` on, under each row of `weights` from its column `first` to `stop`."""
    size = len(products)
    sums = np.empty((len(weights), size, size))
    for i in range(size):
        for j in range(i, size):
            values = products[i, j, start + first : start + stop]
            for m in range(len(weights)):
                sums[m, i, j] = sums[m, j, i] = weighted_sum(values, weights[m, first:stop])
    return sums


@kernel
def normal_matrix(sums: FloatArray, n_terms: int) -> FloatArray:
    """[X y]ᵀW[X y] from its moments, where X = [φ, uφ, u²φ, …] has `n_terms` blocks."""
    order = sums.shape[1] - 1
    size = n_terms * order
    matrix = np.empty((size + 1, size + 1))
    matrix[size, size] = sums[0, 0, 0]
    for m in range(n_terms):
        for i in range(order):
            row = m * order + i
            matrix[row, size] = matrix[size, row] = sums[m, 0, 1 + i]
            for n in range(n_terms):
                for j in range(order):
                    matrix[row, n * order + j] = sums[m + n, 1 + i, 1 + j]
    return matrix


@kernel
def solve(matrix: FloatArray) -> None:
    """Turn a normal matrix into [[(XᵀWX)⁻¹, β], [−βᵀ, residual energy]] by Gauss-Jordan steps.

    At this size, a call to LAPACK costs more than the arithmetic.
    """
    size = len(matrix) - 1
    ridge = _RIDGE * np.trace(matrix)
    for k in range(size):
        pivot = 1 / (max(matrix[k, k], 0.0) + ridge)
        matrix[k, k] = 1.0
        for j in range(size + 1):
            matrix[k, j] *= pivot
        for i in range(size + 1):
            if i != k:
                factor = matrix[i, k]
                matrix[i, k] = 0.0
                for j in range(size + 1):
                    matrix[i, j] -= factor * matrix[k, j]
