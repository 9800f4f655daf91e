"""The memory's lagged products, from which a model of any order can be had at once, by the normal equations."""

import numpy as np

from rtbci.arrays import BoolArray
from rtbci.connectivity.devices import Array, device_of, diagonals
from rtbci.connectivity.fit.factor import Factor


class RunningProducts:
    """Σ x[t]·x[t − lag]ᵀ over the usable rows, for each lag up to `order`.

    Wherever samples are given, `usable` is for those after the first `order`.
    """

    def __init__(self, samples: Array, usable: BoolArray, order: int) -> None:
        self._device = device_of(samples)
        self._order = order
        self._sums = self._device.xp.zeros((order + 1, samples.shape[1], samples.shape[1]))
        self.add(samples, usable)

    @property
    def energy(self) -> float:
        """The sum of the squares of the rows that are held."""
        return float(self._sums[0].trace())

    def add(self, samples: Array, usable: BoolArray) -> None:
        if usable.any():
            self._sums += self._products(samples, usable)

    def remove(self, samples: Array, usable: BoolArray) -> None:
        if usable.any():
            self._sums -= self._products(samples, usable)

    def _products(self, samples: Array, usable: BoolArray) -> Array:
        device = self._device
        order = self._order
        samples = device.xp.ascontiguousarray(samples)
        targets = samples[order:] if usable.all() else samples[order:] * device.upload(usable)[:, None]
        # The same rows seen `order` + 1 times, each one sample later than the last, with no copy.
        shifted = device.xp.lib.stride_tricks.as_strided(
            samples, (order + 1, *targets.shape), (samples.strides[0], *samples.strides)
        )
        return (targets.T @ shifted)[::-1]

    def factor(self, order: int, ridge: float, at_ends: Array, signs: Array) -> Factor:
        """Moving both lags of a block of XᵀX on by one changes only the rows at the ends of each usable stretch.

        `at_ends` are the lags of each stretch's first row, with a sign of 1, and of the row after its last, with -1.
        """
        xp = self._device.xp
        sums = self._sums
        n = self._sums.shape[1]
        padded = xp.concatenate([at_ends, xp.zeros((len(at_ends), n))], axis=1)  # the target has no end terms
        gram = xp.ascontiguousarray((padded.T * signs) @ padded)
        blocks = gram.reshape(order + 1, n, order + 1, n)
        blocks[order, :, :order] = sums[1 : order + 1].transpose(1, 0, 2)
        blocks[order, :, order] = sums[0]
        blocks[:order, :, 0] += sums[:order].transpose(0, 2, 1)
        for lag in range(1, order):
            blocks[lag, :, 1 : lag + 1] += blocks[lag - 1, :, :lag]
        diagonals(gram)[...] += ridge
        lower = self._device.cholesky(gram)
        if lower is None:
            raise np.linalg.LinAlgError("The memory's sums are not positive definite.")
        return Factor(lower.T, n, xp.ones(len(lower)))
