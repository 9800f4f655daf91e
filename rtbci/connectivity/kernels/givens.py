"""Givens rotations on the CPU, in Gentleman's form without square roots."""

import numpy as np

from rtbci.arrays import FloatArray, kernel
from rtbci.connectivity.kernels.simd import WIDTH, load, multiply_add, store

_ROWS_AT_ONCE = 64  # their strip, and one panel's rotations, stay in the first-level cache


@kernel
def rotate(upper: FloatArray, rows: FloatArray, weight: float) -> None:
    """Rotate `rows` into the factor `upper`, or with a `weight` of -1 out of it."""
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
