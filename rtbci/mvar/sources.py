"""Sources: whitening, rotation, and names that stay put."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy.linalg import polar
from scipy.optimize import linear_sum_assignment

from rtbci.arrays import FloatArray
from rtbci.mvar.ica import picard

_NULL_SHARE = 1e-7
_RENAMING_MARGIN = np.log(1.5)


def rank_of(covariance: FloatArray) -> int:
    strengths = np.linalg.eigvalsh(covariance)
    return int((strengths > _NULL_SHARE * strengths.mean()).sum())


class Unmixer:
    """Turns n signals into n sources of unit innovation variance, the k-th of them nearest to the k-th signal.

    Whitening is symmetric, which keeps each output nearest to its input. It amplifies nothing out of a null space:
    below full rank, the sources share the dimensions that there are.
    """

    def __init__(self, size: int, anchor: float, rotation: FloatArray | None = None) -> None:
        self._anchor = anchor
        self.rotation = np.eye(size) if rotation is None else rotation
        self._whitening = self._colouring = np.eye(size)
        self._maps = self.rotation, self.rotation.T  # set together, as another thread may read them
        self._null = np.empty((size, 0))
        self.rank = size
        self.last_turn = np.inf
        self.iterations = 0

    @property
    def unmixing(self) -> FloatArray:
        """(n_sources, n_signals)"""
        return self._maps[0]

    @property
    def mixing(self) -> FloatArray:
        """(n_signals, n_sources)"""
        return self._maps[1]

    def whiten(self, covariance: FloatArray) -> None:
        """The sources stay as they are until `rotate` has ended, so that they change only once."""
        strengths, axes = np.linalg.eigh(covariance)
        is_real = strengths > max(_NULL_SHARE * strengths.mean(), 1e-200)
        self.rank, self._null = int(is_real.sum()), axes[:, ~is_real]
        axes, roots = axes[:, is_real], strengths[is_real] ** 0.25
        self._whitening, self._colouring = (half @ half.T for half in (axes / roots, axes * roots))
        self.iterations = 0

    def settle(self) -> None:
        """Take up the newest whitening without a rotation."""
        self._maps = self.rotation @ self._whitening, self._colouring @ self.rotation.T

    def whiten_near_last(self, covariance: FloatArray) -> None:
        """As `whiten`, and take the rotation whose sources are nearest to those of the last unmixing."""
        last = self.unmixing
        self.whiten(covariance)
        # A null space has no last sources, and stays where the rotation had it.
        self.rotation = polar(last @ self._colouring + self.rotation @ self._null @ self._null.T)[0]

    def keep(self, unmixing: FloatArray, is_old: np.ndarray) -> None:
        """Keep the sources that `unmixing` made of the old signals. A new signal's source is what they leave of it."""
        covariance, old, new = self._colouring @ self._colouring, np.flatnonzero(is_old), np.flatnonzero(~is_old)
        rest = np.eye(len(is_old))[new]
        rest[:, old] = -covariance[np.ix_(new, old)] @ np.linalg.pinv(covariance[np.ix_(old, old)], _NULL_SHARE)
        sizes = np.sqrt(np.maximum((rest @ covariance * rest).sum(axis=1), 1e-3 * covariance.diagonal()[new]))
        whole = np.zeros_like(covariance)
        whole[np.ix_(old, old)], whole[new] = unmixing, rest / (sizes[:, None] + 1e-100)
        self._maps = whole, np.linalg.pinv(whole, 1e-9)

    def rotate(
        self, rows: FloatArray, n_rows: int, scale: float, max_iterations: int, trusted_turn: float
    ) -> Iterator[None]:
        """Run the ICA on float32 `rows`, which times `scale` have the covariance last given to `whiten`.

        It yields wherever it may be put off.
        """
        if self.rank < 2 or not max_iterations:
            self.settle()
            return
        whitening = scale * self._whitening
        if self._null.size:
            # The ICA needs white data. Gaussian noise in the null space gives it that, and favours no direction.
            noise = _noise(-(-len(rows) // 1024) * 1024, self._null.shape[1])[: len(rows)] * (rows[:, :1] != 0)
            rows = rows + noise @ self._null.T.astype(np.float32)
            whitening = whitening + self._null @ self._null.T
        before = self.rotation
        rotation, self.iterations = yield from picard(
            rows,
            n_rows,
            whitening,
            self.rotation,
            anchor=self._anchor,
            max_iterations=max_iterations,
            trusted_turn=trusted_turn,
        )
        yield
        self._take(rotation)
        self.last_turn = float(np.abs(self.rotation - before).max())

    def _take(self, rotation: FloatArray) -> None:
        """Give each signal the source that is strongest on it, with a positive sign. A change must be clear."""
        mixing = self._colouring @ rotation.T
        # In logarithms, the best assignment does not depend on the scale of any source or electrode.
        fit = np.log(np.abs(mixing) + 1e-9 * np.abs(mixing).max()) + _RENAMING_MARGIN * np.eye(len(mixing))
        signals, sources = linear_sum_assignment(fit, maximize=True)
        signs = np.where(mixing[signals, sources] < 0, -1.0, 1.0)
        self.rotation = signs[:, None] * rotation[sources]
        self._maps = self.rotation @ self._whitening, signs * mixing[:, sources]


@lru_cache(maxsize=2)
def _noise(n_rows: int, n_columns: int) -> FloatArray:
    return np.random.default_rng(0).standard_normal((n_rows, n_columns), np.float32)
