"""Electrodes that gel has joined. Of each such pair, the later channel is named."""

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, IntArray

_SAME_SHARE = 1e-4
_POINTS = 16  # of a second
_NOISE_UV, _MOST_SHARE, _FALL = 0.6, 0.02, 25.0
_FIRST_SECONDS, _LOW_S, _STEP = 5, 3, 1.1


def _differences(samples: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For each pair, the power of its difference, and the sum of its two powers."""
    products = samples.T @ samples / len(samples)
    total = products.diagonal()[:, None] + products.diagonal()
    return total - 2 * products, total


def _later(pairs: BoolArray, candidates: BoolArray) -> BoolArray:
    return np.triu(pairs & candidates & candidates[:, None], 1).sum(axis=0) > 0


def repeats_another(fast: FloatArray, candidates: BoolArray) -> BoolArray:
    """Fast activity tells best whether two are equal: slow waves are alike on any two neighbours."""
    difference, total = _differences(fast)
    return _later(difference < _SAME_SHARE * total, candidates)


class Bridges:
    """Two amplifiers' own noise keeps a bridged pair from being equal, and neighbours on a dense cap come as close.

    So a pair counts only if its difference has fallen to that noise, from far more.
    """

    def __init__(self) -> None:
        self._usual: FloatArray = np.zeros((), np.float32)  # near the running median of each difference
        self._low_s: IntArray = np.zeros((), np.uint8)
        self._n_seconds = 0

    def new_ones(self, second: FloatArray, candidates: BoolArray) -> BoolArray:
        length = max(1, len(second) // _POINTS)
        slow = second[: len(second) // length * length].reshape(-1, length, second.shape[1]).mean(axis=1)
        difference, total = _differences((slow - slow.mean(axis=0)).clip(-1e6, 1e6).astype(np.float32))
        self._n_seconds += 1
        if self._n_seconds <= _FIRST_SECONDS:
            self._usual = difference if self._n_seconds == 1 else np.minimum(self._usual, difference)
            return np.zeros_like(candidates)
        is_low = (difference < np.minimum(self._usual / _FALL, _NOISE_UV**2)) & (difference < _MOST_SHARE * total)
        np.fill_diagonal(is_low, False)
        moved = difference.clip(self._usual / _STEP, self._usual * _STEP + 0.01)
        self._usual, self._low_s = np.where(is_low, self._usual, moved), np.minimum(self._low_s + 1, _LOW_S) * is_low
        return _later(self._low_s == _LOW_S, candidates)
