"""Smooth curves over many bins, read from a few of them."""

from functools import lru_cache

import numpy as np

from rtbci.arrays import FloatArray, IntArray

_STENCIL = 4


@lru_cache(maxsize=64)
def thinned(n_bins: int, step: int) -> tuple[IntArray, FloatArray]:
    """Every `step`-th bin and the last, and the weights (n_bins, n_kept) of a local cubic through those."""
    bins = np.arange(n_bins)
    kept = np.append(bins[:-1:step], n_bins - 1)
    width = min(_STENCIL, len(kept))
    near = np.clip(bins // step - 1, 0, len(kept) - width)[:, None] + np.arange(width)
    weights = np.zeros((n_bins, len(kept)))
    for k in range(width):
        others = kept[np.delete(near, k, axis=1)]
        weights[bins, near[:, k]] = ((bins[:, None] - others) / (kept[near[:, k], None] - others)).prod(axis=1)
    return kept, weights
