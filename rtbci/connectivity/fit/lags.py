"""Lagged regressors. Columns are sorted by lag, so each lower order is a leading block."""

from functools import lru_cache

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, IntArray
from rtbci.connectivity.devices import Array, Device, device_of


def regressors(samples: Array, rows: IntArray, order: int, with_target: bool = False) -> Array:
    """For each t in `rows`: x[t-1], …, x[t-order], and then x[t] itself if asked."""
    device = device_of(samples)
    lags = _lags(device, order, with_target)
    return samples.take(device.indices(rows)[:, None] - lags, axis=0).reshape(len(rows), len(lags) * samples.shape[1])


@lru_cache(maxsize=256)
def _lags(device: Device, order: int, with_target: bool) -> Array:
    return device.upload(np.arange(1, order + 1 + with_target) % (order + 1))


def usable_rows(clean: BoolArray, order: int) -> IntArray:
    """The samples that are clean, together with the `order` before them."""
    n_dirty = np.append(0, np.cumsum(~clean))
    return order + np.flatnonzero(n_dirty[order + 1 :] == n_dirty[: -order - 1])


def rows_to_fit(clean: BoolArray, order: int) -> IntArray:
    """The usable rows, or all if they are too few: features keep flowing through an artifact, marked as invalid."""
    rows = usable_rows(clean, order)
    return rows if len(rows) >= len(clean) / 4 else np.arange(order, len(clean))


def as_coefficients(weights: Array) -> Array:
    """Regression weights (order * n, n) as coefficients [lag, sink, source]."""
    n_nodes = weights.shape[1]
    return weights.reshape(-1, n_nodes, n_nodes).transpose(0, 2, 1)


def along(samples: FloatArray, rows: IntArray, direction: FloatArray) -> FloatArray:
    """`regressors(samples, rows, order, with_target=True) @ direction`, without building the regressors."""
    by_lag = samples @ direction.reshape(-1, samples.shape[1]).T
    n_blocks = by_lag.shape[1]
    return by_lag[rows[:, None] - np.arange(1, n_blocks + 1) % n_blocks, np.arange(n_blocks)].sum(axis=1)
