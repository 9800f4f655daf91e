"""Lagged regressors. Columns are sorted by lag, so each lower order is a leading block."""

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, IntArray


def regressors(samples: FloatArray, rows: IntArray, order: int, with_target: bool = False) -> FloatArray:
    """For each t in `rows`: x[t-1], …, x[t-order], and then x[t] itself if asked."""
    lags = np.arange(1, order + 1 + with_target) % (order + 1)
    return samples[rows[:, None] - lags].reshape(len(rows), len(lags) * samples.shape[1])


def usable_rows(clean: BoolArray, order: int) -> IntArray:
    """The samples that are clean, together with the `order` before them."""
    dirty = np.append(0, np.cumsum(~clean))
    return order + np.flatnonzero(dirty[order + 1 :] == dirty[: -order - 1])


def as_coefficients(weights: FloatArray) -> FloatArray:
    """Regression weights (order * n, n) as coefficients [lag, sink, source]."""
    n_nodes = weights.shape[1]
    return weights.reshape(-1, n_nodes, n_nodes).transpose(0, 2, 1)


def along(samples: FloatArray, rows: IntArray, direction: FloatArray) -> FloatArray:
    """`regressors(samples, rows, order, with_target=True) @ direction`, without building the regressors."""
    by_lag = samples @ direction.reshape(-1, samples.shape[1]).T
    n_blocks = by_lag.shape[1]
    return by_lag[rows[:, None] - np.arange(1, n_blocks + 1) % n_blocks, np.arange(n_blocks)].sum(axis=1)
