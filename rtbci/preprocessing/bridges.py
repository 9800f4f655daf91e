"""Finds electrodes that are bridged by gel. Of each such pair, the later channel is named."""

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, IntArray

_SAME_SHARE = 1e-4  # two channels are equal if their difference has less than this share of their power
_POINTS = 16  # each second is averaged down to this many points
_NOISE_UV = 0.6  # the amplifiers' noise in the difference of a bridged pair
_MAX_SHARE = 0.02  # of a pair's power, in its difference
_FALL = 25.0  # the factor by which the difference's power must have fallen
_FIRST_SECONDS = 5  # in which the usual differences are first measured
_LOW_S = 3  # for how long the difference must stay low
_STEP = 1.1  # the factor by which the usual difference may move in a second


def _differences(samples: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For each pair, the power of its difference, and the sum of its two powers."""
    products = samples.T @ samples / len(samples)
    total = products.diagonal()[:, None] + products.diagonal()
    return total - 2 * products, total


def _later(pairs: BoolArray, candidates: BoolArray) -> BoolArray:
    """Which channels are the later one in any of `pairs` (n_channels, n_channels), among the `candidates`."""
    return np.triu(pairs & candidates & candidates[:, None], 1).sum(axis=0) > 0


def repeats_another(fast: FloatArray, candidates: BoolArray) -> BoolArray:
    """Which `candidates` equal an earlier channel, judged by `fast` (n_samples, n_channels).

    Fast activity tells best whether two are equal: slow waves are alike on any two neighbours.
    """
    difference, total = _differences(fast)
    return _later(difference < _SAME_SHARE * total, candidates)


class Bridges:
    """Detects bridges that form during a recording.

    Two amplifiers' own noise keeps a bridged pair from being equal, and neighbours on a dense cap come as close. So a
    pair counts only if its difference has fallen to that noise, from far more.
    """

    def __init__(self) -> None:
        self._usual: FloatArray = np.zeros((), np.float32)  # near the running median of each difference
        self._low_s: IntArray = np.zeros((), np.uint8)
        self._n_seconds = 0

    def new_ones(self, second: FloatArray, candidates: BoolArray) -> BoolArray:
        """Take the next `second` of raw samples (n_samples, n_channels), and return which channels are bridged."""
        length = max(1, len(second) // _POINTS)
        slow = second[: len(second) // length * length].reshape(-1, length, second.shape[1]).mean(axis=1)
        difference, total = _differences((slow - slow.mean(axis=0)).clip(-1e6, 1e6).astype(np.float32))
        self._n_seconds += 1
        if self._n_seconds <= _FIRST_SECONDS:
            self._usual = difference if self._n_seconds == 1 else np.minimum(self._usual, difference)
            return np.zeros_like(candidates)
        is_low = (difference < np.minimum(self._usual / _FALL, _NOISE_UV**2)) & (difference < _MAX_SHARE * total)
        np.fill_diagonal(is_low, False)
        moved = difference.clip(self._usual / _STEP, self._usual * _STEP + 0.01)
        self._usual = np.where(is_low, self._usual, moved)
        self._low_s = np.minimum(self._low_s + 1, _LOW_S) * is_low
        return _later(self._low_s == _LOW_S, candidates)
