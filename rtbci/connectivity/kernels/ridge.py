"""The kernel matrix of a ridge fit."""

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.connectivity.kernels.portable import grid, gridsize, portable_rawkernel


@portable_rawkernel
def add_shifted(gram: FloatArray, first: int, order: int, total: FloatArray) -> None:
    """total[i, j] += Σ_lag gram[first + i − lag, first + j − lag], for j ≤ i.

    A row takes all its lags while it is in the cache. The indices are unsigned, so that numba can vectorise.
    """
    column, row = grid(2)
    n_columns, n_rows = gridsize(2)
    for i in range(row, len(total), n_rows):
        for lag in range(1, order + 1):
            shift = np.uint64(first - lag)
            for j in range(column, i + 1, n_columns):
                total[i, np.uint64(j)] += gram[shift + np.uint64(i), shift + np.uint64(j)]
