"""A QR factor that rows can enter and leave by Givens rotations."""

import numpy as np
from scipy.linalg import solve_triangular

from rtbci.arrays import FloatArray, kernel

_PANEL = 16
_TILE = 192
_GROUP = 4
_SMALLEST_SHRINK = 1e-6  # a pivot that a downdate shrinks further has lost too many digits


class GivensFactor:
    """R with RᵀR = XᵀX + ridge·I, kept free of square roots as R = √pivots · unit upper triangle.

    In this form (Gentleman, "Least squares computations by Givens transformations without square roots") a rotation
    costs two multiply-adds an element, and a weight of -1 makes it the hyperbolic one that removes a row.
    """

    def __init__(self, gram: FloatArray, ridge: float) -> None:
        """Factor `gram`, which is XᵀX and is overwritten."""
        gram[np.diag_indices_from(gram)] += ridge
        lower = np.linalg.cholesky(gram)
        self.ridge = ridge
        self._pivots = lower.diagonal() ** 2
        self._upper = np.divide(lower.T, lower.diagonal()[:, None], out=gram)

    def rotate(self, added: FloatArray, removed: FloatArray) -> bool:
        """Rotate rows in and out. False means that definiteness was lost, and the factor with it."""
        n_rows = len(added) + len(removed)
        padding = np.zeros((-n_rows % _GROUP, len(self._pivots)))
        weights = np.repeat([1.0, -1.0, 0.0], [len(added), len(removed), len(padding)])
        return _rotate(self._upper, self._pivots, np.concatenate([added, removed, padding]), weights)

    def solve(self, n_regressors: int, n_targets: int) -> FloatArray:
        """Ridge weights from the first `n_regressors` columns to the last `n_targets`."""
        leading = self._upper[:n_regressors]
        return solve_triangular(
            leading[:, :n_regressors], leading[:, -n_targets:], unit_diagonal=True, check_finite=False
        )

    def scatter(self, rows: slice, n_targets: int) -> FloatArray:
        """The targets' sum of squares that these rows of R hold. From row d on, it is the residual of d regressors."""
        part = self._upper[rows, -n_targets:] * np.sqrt(self._pivots[rows])[:, None]
        return part.T @ part

    def energy(self, direction: FloatArray) -> float:
        """‖X·direction‖², for checking the factor against the rows themselves."""
        return float(self._pivots @ (self._upper @ direction) ** 2 - self.ridge * direction @ direction)


@kernel
def _rotate(upper: FloatArray, pivots: FloatArray, rows: FloatArray, weights: FloatArray) -> bool:
    # For row x of weight w at column j:  d' = d + w·x_j²,  β = w·x_j / d',  w ← w·d / d',
    # and for the columns after j:  x ← x − x_j·u,  u ← u + β·x.
    # The rotations of a panel of columns are found first, then applied tile by tile, so that the tile of `upper`
    # stays in the first-level cache while all rows pass over it.
    size, n_rows = len(pivots), len(rows)
    lead, gain = np.empty((_PANEL, n_rows)), np.empty((_PANEL, n_rows))
    for first in range(0, size, _PANEL):
        last = min(first + _PANEL, size)
        for i in range(n_rows):
            x, weight = rows[i, first:last], weights[i]
            for j in range(last - first):
                u, xj, pivot = upper[first + j, first:last], x[j], pivots[first + j]
                new_pivot = pivot + weight * xj * xj
                if not new_pivot > _SMALLEST_SHRINK * pivot:
                    return False
                weight /= new_pivot
                beta = weight * xj
                weight *= pivot
                pivots[first + j], lead[j, i], gain[j, i] = new_pivot, xj, beta
                for k in range(np.uint64(j + 1), np.uint64(last - first)):
                    x[k] -= xj * u[k]
                    u[k] += beta * x[k]
            weights[i] = weight
        for start in range(last, size, _TILE):
            stop = min(start + _TILE, size)
            for i in range(0, n_rows, _GROUP):
                x0, x1 = rows[i, start:stop], rows[i + 1, start:stop]
                x2, x3 = rows[i + 2, start:stop], rows[i + 3, start:stop]
                for j in range(last - first):
                    u = upper[first + j, start:stop]
                    a0, a1, a2, a3 = lead[j, i], lead[j, i + 1], lead[j, i + 2], lead[j, i + 3]
                    b0, b1, b2, b3 = gain[j, i], gain[j, i + 1], gain[j, i + 2], gain[j, i + 3]
                    for k in range(stop - start):
                        value = u[k]
                        y0 = x0[k] - a0 * value
                        value += b0 * y0
                        y1 = x1[k] - a1 * value
                        value += b1 * y1
                        y2 = x2[k] - a2 * value
                        value += b2 * y2
                        y3 = x3[k] - a3 * value
                        u[k], x0[k], x1[k], x2[k], x3[k] = value + b3 * y3, y0, y1, y2, y3
    return True
