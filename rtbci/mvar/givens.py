"""A QR factor that rows enter and leave by Givens rotations."""

from collections.abc import Callable

import numpy as np

from rtbci.arrays import FloatArray, kernel
from rtbci.mvar.factor import Factor
from rtbci.mvar.simd import WIDTH, aligned_zeros, load, multiply_add, store

_ROWS_AT_ONCE = 64  # their strip, and one panel's rotations, stay in the first-level cache
_SMALLEST_SHRINK = 1e-6  # a pivot that has shrunk further has lost too many digits
_MOST_DRIFT = 1e-9


class GivensQr:
    """R with RᵀR = XᵀX + ridge·I, where X holds `order` lags of `n_nodes` signals in rising order, and then the target.

    Each row of R is kept multiplied by its diagonal element. In this form (Gentleman, "Least squares computations by
    Givens transformations without square roots") a rotation costs two multiply-adds an element, and a weight of -1
    makes it the hyperbolic rotation that removes a row.
    """

    def __init__(self, n_nodes: int, order: int, ridge: float) -> None:
        self.n_nodes, self.order, self.ridge = n_nodes, order, ridge
        size = (order + 1) * n_nodes
        padded_size = -(-size // WIDTH) * WIDTH
        self._padded = aligned_zeros(padded_size, padded_size)
        np.fill_diagonal(self._padded, ridge)
        self._upper = self._padded[:size, :size]
        self._highest_pivots = np.zeros(size)

    def add(self, rows: FloatArray) -> None:
        _rotate(self._padded, np.ascontiguousarray(rows, np.float64), 1.0)

    def remove(self, rows: FloatArray) -> bool:
        """False if that has cost the factor its accuracy, so that it must be built again."""
        pivots = self._upper.diagonal()
        np.maximum(self._highest_pivots, pivots, out=self._highest_pivots)
        _rotate(self._padded, np.ascontiguousarray(rows, np.float64), -1.0)
        return bool((pivots > _SMALLEST_SHRINK * self._highest_pivots).all())

    def factor(self) -> Factor:
        """A view, which holds until the next rotation."""
        return Factor(self._upper, self.n_nodes, self._upper.diagonal() ** -0.5)

    def at_order(self, order: int) -> "GivensQr":
        """A copy that holds only the first `order` lags."""
        lower, n_kept, n = GivensQr(self.n_nodes, order, self.ridge), order * self.n_nodes, self.n_nodes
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
        return not abs(energy / (white @ white) - 1) < _MOST_DRIFT


@kernel
def _rotate(upper: FloatArray, rows: FloatArray, weight: float) -> None:
    # The rows are copied into strips of WIDTH columns. The rotations that clear one strip, the panel, are found first,
    # and then applied to each strip on its right.
    n_strips, n_columns = len(upper) // WIDTH, rows.shape[1]
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        part = rows[start : start + _ROWS_AT_ONCE]
        strips, first = np.zeros((n_strips, len(part), WIDTH)), n_strips
        for i in range(len(part)):
            for strip in range(n_columns // WIDTH):
                store(strips, (strip * len(part) + i) * WIDTH, load(part, i * n_columns + strip * WIDTH))
            for column in range(n_columns // WIDTH * WIDTH, n_columns):
                strips[-1, i, column % WIDTH] = part[i, column]
        for strip in range(n_strips):
            if strips[strip].any():
                first = strip
                break
        weights, rotations = np.full(len(part), weight), np.empty((len(part), WIDTH, 2))
        for panel in range(first, n_strips):
            _find_rotations(upper, panel, strips[panel], weights, rotations)
            _apply_rotations(upper, panel, strips, rotations)


@kernel
def _find_rotations(
    upper: FloatArray, panel: int, strip: FloatArray, weights: FloatArray, rotations: FloatArray
) -> None:
    # Row x of weight w meets the factor's row u, whose pivot is d = u_j:
    #     x ← x − (x_j / d)·u,   u ← u + (w·x_j)·x,   w ← w·d / (d + w·x_j²),
    # all from the values before. So neither multiply-add waits for the other.
    for j in range(WIDTH):
        row = panel * WIDTH + j
        at = row * len(upper) + panel * WIDTH
        u, pivot = load(upper, at), upper[row, row]
        inverse = 1 / pivot
        for i in range(len(strip)):
            x, lead = load(strip, i * WIDTH), strip[i, j]
            of_u, of_x = -lead * inverse, weights[i] * lead
            store(strip, i * WIDTH, multiply_add(of_u, u, x))
            u = multiply_add(of_x, x, u)
            inverse = 1 / (pivot + of_x * lead)
            weights[i] *= pivot * inverse
            pivot += of_x * lead
            rotations[i, j, 0], rotations[i, j, 1] = of_u, of_x
        store(upper, at, u)


@kernel
def _apply_rotations(upper: FloatArray, panel: int, strips: FloatArray, rotations: FloatArray) -> None:
    # Four rows of the factor stay in registers while every x passes through them, as a wavefront: the next x enters
    # the first of them while this one is still in the second.
    size, n_rows = len(upper), len(rotations)
    for strip in range(panel + 1, len(strips)):
        for j in range(0, WIDTH, 4):
            at = (panel * WIDTH + j) * size + strip * WIDTH
            u0, u1 = load(upper, at), load(upper, at + size)
            u2, u3 = load(upper, at + 2 * size), load(upper, at + 3 * size)
            for i in range(n_rows):
                x, by = load(strips, (strip * n_rows + i) * WIDTH), rotations[i, j:]
                x, u0 = multiply_add(by[0, 0], u0, x), multiply_add(by[0, 1], x, u0)
                x, u1 = multiply_add(by[1, 0], u1, x), multiply_add(by[1, 1], x, u1)
                x, u2 = multiply_add(by[2, 0], u2, x), multiply_add(by[2, 1], x, u2)
                x, u3 = multiply_add(by[3, 0], u3, x), multiply_add(by[3, 1], x, u3)
                store(strips, (strip * n_rows + i) * WIDTH, x)
            store(upper, at, u0)
            store(upper, at + size, u1)
            store(upper, at + 2 * size, u2)
            store(upper, at + 3 * size, u3)
