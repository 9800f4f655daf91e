"""The memory's lagged products, from which a model of any order can be had at once, by the normal equations."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtbci.arrays import BoolArray, FloatArray
from rtbci.mvar.cholesky import factorise
from rtbci.mvar.factor import Factor


class RunningProducts:
    """Σ x[t]·x[t − lag]ᵀ over the usable rows, for each lag up to `order`."""

    def __init__(self, samples: FloatArray, usable: BoolArray, order: int) -> None:
        """`usable` is for the rows after the first `order` samples."""
        self._sums = _products(samples, usable, order)

    @property
    def energy(self) -> float:
        return float(self._sums[0].trace())

    def add(self, samples: FloatArray, usable: BoolArray) -> None:
        self._sums += _products(samples, usable, len(self._sums) - 1)

    def remove(self, samples: FloatArray, usable: BoolArray) -> None:
        self._sums -= _products(samples, usable, len(self._sums) - 1)

    def factor(self, order: int, ridge: float, at_ends: FloatArray, signs: FloatArray) -> Factor:
        """Moving both lags of a block of XᵀX on by one changes only the rows at the ends of each usable stretch.

        `at_ends` are the lags of each stretch's first row, with a sign of 1, and of the row after its last, with -1.
        """
        sums, n = self._sums[: order + 1], self._sums.shape[1]
        gram = np.zeros(((order + 1) * n, (order + 1) * n))
        np.matmul(at_ends.T * signs, at_ends, out=gram[:-n, :-n])
        blocks = gram.reshape(order + 1, n, order + 1, n)
        blocks[order] = np.roll(sums, -1, axis=0).transpose(1, 0, 2)
        blocks[:order, :, 0] += sums[:order].transpose(0, 2, 1)
        for lag in range(1, order):
            blocks[lag, :, 1 : lag + 1] += blocks[lag - 1, :, :lag]
        gram.flat[:: len(gram) + 1] += ridge
        if not factorise(gram):
            raise np.linalg.LinAlgError("The memory's sums are not positive definite.")
        return Factor(gram.T, n, np.ones(len(gram)))


def _products(samples: FloatArray, usable: BoolArray, order: int) -> FloatArray:
    by_lag = sliding_window_view(samples, len(usable), axis=0)[::-1].mT
    return (samples[order:] * usable[:, None]).T @ by_lag
