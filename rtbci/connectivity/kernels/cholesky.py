"""Gram matrices, Cholesky factors and triangular solves. At a model's sizes, LAPACK's take twice as long."""

import numpy as np

from rtbci.arrays import FloatArray, kernel
from rtbci.connectivity.kernels.simd import REGISTER_BYTES, aligned_zeros, load_register, multiply_add, store

_ROWS = 6  # each in two registers, which with their operands fill the sixteen of AVX2


def factorise(matrix: FloatArray) -> bool:
    """Overwrite the lower triangle with L, where LLᵀ is the matrix. False if that is not positive definite."""
    return _factorise(matrix, _strip(len(matrix), matrix.dtype))


def solve_lower(lower: FloatArray, right: FloatArray, transposed: bool = False) -> FloatArray:
    """L⁻¹ · `right`, or with Lᵀ, which overwrites `right`."""
    if right.dtype != lower.dtype or len(right) != len(lower):
        raise ValueError("The factor and the right side do not match.")
    _solve(_flipped(lower), right, transposed, _strip(len(lower), lower.dtype))
    return right


def lower_gram(rows: FloatArray) -> FloatArray:
    """The lower triangle of `rows` · `rows`ᵀ; the rest is undefined."""
    gram = np.empty((len(rows), len(rows)), rows.dtype)
    _gram(_flipped(rows), gram, _strip(sum(rows.shape), rows.dtype))
    return gram


def _flipped(matrix: FloatArray) -> FloatArray:
    """The kernels turn it back. So numba meets one layout, and never compiles for another in the middle of a run."""
    return matrix[::-1, ::-1]


def _strip(length: int, dtype: np.dtype) -> FloatArray:
    """Room for as many columns as fill two registers. It stays in the cache while the factor streams past it."""
    return aligned_zeros(length, 2 * REGISTER_BYTES // dtype.itemsize, dtype)


@kernel
def _factorise(matrix: FloatArray, strip: FloatArray) -> bool:
    # The next rows of L, left of the diagonal, are a forward solve of the same rows of the matrix with L so far.
    size, width = len(matrix), strip.shape[1]
    for first in range(0, size, width):
        rows = matrix[first : first + width]
        for j in range(len(rows)):
            for i in range(first + j + 1):
                strip[i, j] = rows[j, i]
        _forward(matrix[:first], strip)
        for j in range(len(rows)):
            for i in range(first):
                rows[j, i] = strip[i, j]
        for i in range(first, first + len(rows), _ROWS):
            _subtract(matrix[: first + len(rows)], strip, i, first, strip)
        corner = strip[first:]
        for i in range(len(rows)):
            pivot = corner[i, i]
            if not 0 < pivot < np.inf:
                return False
            scale = 1 / np.sqrt(pivot)
            for j in range(i, len(rows)):
                rows[j, first + i] = corner[i, j] * scale
                _take(corner, j, i, corner[i, j] / pivot * (j > i))
    return True


@kernel
def _gram(flipped: FloatArray, gram: FloatArray, strip: FloatArray) -> None:
    rows, width, length = flipped[::-1, ::-1], strip.shape[1], flipped.shape[1]
    for first in range(0, len(rows), width):
        n_columns, sums = min(width, len(rows) - first), strip[length:]
        for k in range(length):
            for j in range(n_columns):
                strip[k, j] = -rows[first + j, k]
        sums[first:] = 0
        for i in range(first, len(rows), _ROWS):
            _subtract(rows, strip, i, length, sums)
        for i in range(first, len(rows)):
            row = gram[i, first:]
            for j in range(n_columns):
                row[j] = sums[i, j]


@kernel
def _solve(flipped: FloatArray, right: FloatArray, transposed: bool, strip: FloatArray) -> None:
    # Read from its far corner, Lᵀ is a lower triangle too.
    width = strip.shape[1]
    triangle = flipped.T if transposed else flipped[::-1, ::-1]
    for first in range(0, right.shape[1], width):
        for i in range(len(right)):
            row = right[-1 - i if transposed else i, first : first + width]
            for j in range(len(row)):
                strip[i, j] = row[j]
        _forward(triangle, strip)
        for i in range(len(right)):
            row = right[-1 - i if transposed else i, first : first + width]
            for j in range(len(row)):
                row[j] = strip[i, j]


@kernel
def _forward(lower: FloatArray, strip: FloatArray) -> None:
    for first in range(0, len(lower), _ROWS):
        _subtract(lower, strip, first, first, strip)
        for i in range(first, min(first + _ROWS, len(lower))):
            for k in range(first, i):
                _take(strip, i, k, lower[i, k])
            inverse = strip.dtype.type(1) / lower[i, i]
            for j in range(strip.shape[1]):
                strip[i, j] *= inverse


@kernel
def _take(strip: FloatArray, i: int, k: int, factor: float) -> None:
    # strip[i] −= factor · strip[k]
    width = strip.shape[1]
    for half in (0, width // 2):
        at = i * width + half
        store(strip, at, multiply_add(-factor, load_register(strip, k * width + half), load_register(strip, at)))


@kernel
def _subtract(lower: FloatArray, strip: FloatArray, first: int, n_known: int, sums: FloatArray) -> None:
    # sums[i] −= Σ_k lower[i, k] · strip[k], for six rows at once. Past the last row, that one is done again.
    width, half, last = strip.shape[1], strip.shape[1] // 2, len(lower) - 1
    i0, i1, i2 = first, min(first + 1, last), min(first + 2, last)
    i3, i4, i5 = min(first + 3, last), min(first + 4, last), min(first + 5, last)
    a0, b0 = load_register(sums, i0 * width), load_register(sums, i0 * width + half)
    a1, b1 = load_register(sums, i1 * width), load_register(sums, i1 * width + half)
    a2, b2 = load_register(sums, i2 * width), load_register(sums, i2 * width + half)
    a3, b3 = load_register(sums, i3 * width), load_register(sums, i3 * width + half)
    a4, b4 = load_register(sums, i4 * width), load_register(sums, i4 * width + half)
    a5, b5 = load_register(sums, i5 * width), load_register(sums, i5 * width + half)
    for k in range(n_known):
        a, b = load_register(strip, k * width), load_register(strip, k * width + half)
        a0, b0 = multiply_add(-lower[i0, k], a, a0), multiply_add(-lower[i0, k], b, b0)
        a1, b1 = multiply_add(-lower[i1, k], a, a1), multiply_add(-lower[i1, k], b, b1)
        a2, b2 = multiply_add(-lower[i2, k], a, a2), multiply_add(-lower[i2, k], b, b2)
        a3, b3 = multiply_add(-lower[i3, k], a, a3), multiply_add(-lower[i3, k], b, b3)
        a4, b4 = multiply_add(-lower[i4, k], a, a4), multiply_add(-lower[i4, k], b, b4)
        a5, b5 = multiply_add(-lower[i5, k], a, a5), multiply_add(-lower[i5, k], b, b5)
    for i, a, b in ((i0, a0, b0), (i1, a1, b1), (i2, a2, b2), (i3, a3, b3), (i4, a4, b4), (i5, a5, b5)):
        store(sums, i * width, a)
        store(sums, i * width + half, b)
