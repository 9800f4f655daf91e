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


def lagged_gram(samples: FloatArray, usable: BoolArray, order: int) -> FloatArray:
    """XᵀX for X = regressors(samples, usable rows, order, with_target=True), without building X.

    Moving both lags of a block on by one changes only the rows at the ends of each usable stretch. So one block row
    is multiplied out, and the rest follows from those ends.
    """
    n, size = samples.shape[1], order + 1
    targets = samples[order:] * usable[order:, None]
    blocks = np.empty((size, n, size, n))
    for lag in range(size):
        blocks[0, :, lag] = targets.T @ samples[order - lag : len(samples) - lag]
        blocks[lag, :, 0] = blocks[0, :, lag].T
    change = np.diff(usable.astype(int), append=0)
    ends = np.flatnonzero(change)
    at_ends = regressors(samples, ends + 1, order)
    shift = ((at_ends.T * change[ends]) @ at_ends).reshape(order, n, order, n)
    for lag in range(order):
        blocks[lag + 1, :, 1:] = blocks[lag, :, :-1] + shift[lag]
    return np.roll(blocks.reshape(size * n, size * n), (-n, -n), axis=(0, 1))
