"""What can be in the way of a selection by flashes: loud electrodes, and an order that a rhythm can keep step with."""

from collections.abc import Sequence

import numpy as np

from rtbci.arrays import FloatArray

_LOUD = 3.0  # times the usual variance
_MAX_USUAL = 2.0  # times the median electrode's variance, so that lasting noise does not become usual
_MIN_EPOCHS = 30  # so that one blink does not fill most of them
_MIN_REPEATS = 3
_FIXED_SHARE = 0.8  # of the repeats; a lost marker breaks a few


def loud_electrodes(epochs: FloatArray, usual_variances: FloatArray, names: Sequence[str]) -> list[str]:
    """The `names` whose variance in most of the flat `epochs` is far above the usual, the loudest first."""
    if len(epochs) < _MIN_EPOCHS:
        return []
    variances = np.median((epochs.reshape(len(epochs), -1, len(names)) ** 2).mean(axis=1), axis=0)
    if not usual_variances.any():
        usual_variances = variances
    ratios = variances / (np.minimum(usual_variances, _MAX_USUAL * np.median(usual_variances)) + 1e-100)
    return [names[i] for i in np.argsort(-ratios) if ratios[i] > _LOUD]


class FlashOrder:
    """Finds out whether a selection's flashes repeat in a fixed order: each group is followed by the same as before."""

    def __init__(self) -> None:
        self._followers: dict[frozenset[str], frozenset[str]] = {}
        self._last: frozenset[str] | None = None
        self._n_repeats = 0
        self._n_foreseen = 0

    def add(self, keys: Sequence[str]) -> None:
        """The `keys` of the next flash."""
        group = frozenset(keys)
        if self._last is not None:
            if self._last in self._followers:
                self._n_repeats += 1
                self._n_foreseen += self._followers[self._last] == group
            self._followers[self._last] = group
        self._last = group

    @property
    def is_fixed(self) -> bool:
        return self._n_repeats >= _MIN_REPEATS and self._n_foreseen >= _FIXED_SHARE * self._n_repeats
