"""A QR factor that rows enter and leave by Givens rotations."""

from collections.abc import Callable

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.connectivity.fit.factor import Factor
from rtbci.connectivity.kernels.givens import rotate
from rtbci.connectivity.kernels.simd import WIDTH, aligned_zeros

_SMALLEST_SHRINK = 1e-6  # a pivot that has shrunk further has lost too many digits
_MAX_DRIFT = 1e-9


class GivensQr:
    """R with RᵀR = XᵀX + ridge·I, where X holds `order` lags of `n_nodes` signals in rising order, and then the target.

    Each row of R is kept multiplied by its diagonal element. In this form (Gentleman, "Least squares computations by
    Givens transformations without square roots") a rotation costs two multiply-adds an element, and a weight of -1
    makes it the hyperbolic rotation that removes a row.
    """

    def __init__(self, n_nodes: int, order: int, ridge: float) -> None:
        self.n_nodes = n_nodes
        self.order = order
        self.ridge = ridge
        size = (order + 1) * n_nodes
        padded_size = -(-size // WIDTH) * WIDTH
        self._padded = aligned_zeros(padded_size, padded_size)
        np.fill_diagonal(self._padded, ridge)
        self._upper = self._padded[:size, :size]
        self._highest_pivots = np.zeros(size)

    def add(self, rows: FloatArray) -> None:
        rotate(self._padded, np.ascontiguousarray(rows, np.float64), 1.0)

    def remove(self, rows: FloatArray) -> bool:
        """False if that has cost the factor its accuracy, so that it must be built again."""
        pivots = self._upper.diagonal()
        np.maximum(self._highest_pivots, pivots, out=self._highest_pivots)
        rotate(self._padded, np.ascontiguousarray(rows, np.float64), -1.0)
        return bool((pivots > _SMALLEST_SHRINK * self._highest_pivots).all())

    def factor(self) -> Factor:
        """A view, which holds until the next rotation."""
        return Factor(self._upper, self.n_nodes, self._upper.diagonal() ** -0.5)

    def at_order(self, order: int) -> "GivensQr":
        """A copy that holds only the first `order` lags."""
        n = self.n_nodes
        n_kept = order * n
        lower = GivensQr(n, order, self.ridge)
        kept = np.r_[:n_kept, -n:0]
        lower._upper[:] = self._upper[np.ix_(kept, kept)]
        # What the other lags explained of the target goes back into its residual.
        unexplained = self._upper[n_kept:-n, -n:] / np.sqrt(self._upper.diagonal()[n_kept:-n, None])
        lower.add(np.pad(unexplained, ((0, 0), (n_kept, 0))))
        return lower

    def raise_ridge(self, ridge: float) -> None:
        """A ridge is a set of rows too."""
        if ridge > self.ridge:
            self.add(np.sqrt(ridge - self.ridge) * np.eye(len(self._upper)))
            self.ridge = ridge

    def has_drifted(self, multiply: Callable[[FloatArray], FloatArray]) -> bool:
        """Whether rounding has parted the factor from its rows. `multiply(v)` is X·v, from the rows themselves."""
        # Behind R⁻¹, a weak direction of the data counts as much as a strong one.
        white = np.random.default_rng(0).standard_normal(len(self._upper))
        direction = self.factor().solve(white[:, None])[:, 0]
        energy = np.sum(multiply(direction) ** 2) + self.ridge * direction @ direction
        return not abs(energy / (white @ white) - 1) < _MAX_DRIFT
