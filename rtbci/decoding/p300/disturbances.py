"""What can be in the way of a selection by flashes: loud electrodes, and an order that a rhythm can keep step with."""

from collections.abc import Sequence

import numpy as np

from rtbci.arrays import FloatArray

_LOUD = 3.0  # times the usual variance
_MAX_USUAL = 3.0  # times the median electrode's variance
_MIN_REPEATS = 3  # groups that must have come again before an order counts as fixed
_FIXED_SHARE = 0.8  # of the repeats; a lost marker breaks a few


class ElectrodeNoise:
    """Compares each electrode with the quietest that it has been, so that lasting noise never becomes usual."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._quietest = np.full(len(names), np.inf)

    def learn(self, variances: FloatArray) -> None:
        """Take in each electrode's variance over many flashes, shape (n_channels,)."""
        self._quietest = np.minimum(self._quietest, variances)

    def risen(self, epochs: FloatArray) -> list[str]:
        """The electrodes that are far louder than they have been, in most of `epochs`, loudest first.

        `epochs` is (n_flashes, n_times * n_channels).
        """
        return self._above(self._variances(epochs) / (self._quietest + 1e-100))

    def loud(self, epochs: FloatArray) -> list[str]:
        """The electrodes that have `risen`, and any that have always been far louder than the others."""
        variances = self._variances(epochs)
        usual = np.minimum(self._quietest, _MAX_USUAL * np.median(variances))
        return self._above(variances / (usual + 1e-100))

    def _variances(self, epochs: FloatArray) -> FloatArray:
        return np.median((epochs.reshape(len(epochs), -1, len(self._names)) ** 2).mean(axis=1), axis=0)

    def _above(self, ratios: FloatArray) -> list[str]:
        return [self._names[i] for i in np.argsort(-ratios) if ratios[i] > _LOUD]


class FlashOrder:
    """Finds out whether a selection's flashes repeat in a fixed order: each group is followed by the same as before."""

    def __init__(self) -> None:
        self._followers: dict[frozenset[str], frozenset[str]] = {}
        self._last: frozenset[str] | None = None
        self._n_repeats = 0
        self._n_foreseen = 0

    def add(self, keys: Sequence[str]) -> None:
        """Take in the `keys` of the next flash."""
        group = frozenset(keys)
        if self._last is not None:
            if self._last in self._followers:
                self._n_repeats += 1
                self._n_foreseen += self._followers[self._last] == group
            self._followers[self._last] = group
        self._last = group

    @property
    def is_fixed(self) -> bool:
        """Whether the groups that came again were nearly always followed by the same group as before."""
        return self._n_repeats >= _MIN_REPEATS and self._n_foreseen >= _FIXED_SHARE * self._n_repeats
