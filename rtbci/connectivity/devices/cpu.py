"""The CPU: NumPy, and kernels that numba compiles."""

from typing import Any

import numpy as np
from scipy import linalg, ndimage, special

from rtbci.connectivity.devices.base import Array, Device
from rtbci.connectivity.kernels import cholesky, ica, inverse, pdc

_LARGEST_BY_HAND = 128  # above this size, LAPACK inverts faster than our kernel


class Cpu(Device):
    """NumPy, BLAS and the numba kernels."""

    name = "cpu"
    hardware = "CPU"
    xp = np
    special = special
    ndimage = ndimage
    values_at_once = 1 << 17  # so that a part stays in the second-level cache

    def upload(self, array: Array) -> Array:
        return array

    def download(self, array: Array) -> np.ndarray:
        return array

    def wait(self) -> None:
        pass

    def n_threads(self, n_rows: int, n_columns: int) -> int:
        return 1

    def launch(self, kernel: Any, n_rows: int, n_columns: int, *arguments: Any) -> None:
        kernel(*arguments)

    def lower_gram(self, rows: Array) -> Array:
        return cholesky.lower_gram(rows)

    def cholesky(self, matrix: Array) -> Array | None:
        return matrix if cholesky.factorise(matrix) else None

    def solve_lower(self, lower: Array, right: Array, transposed: bool = False) -> Array:
        return cholesky.solve_lower(lower, right, transposed)

    def invert(self, matrices: Array) -> Array:
        if matrices.shape[1] > _LARGEST_BY_HAND:
            return linalg.inv(matrices, check_finite=False, assume_a="general")
        inverses = np.empty(matrices.shape, np.complex64)
        inverse.invert_each(np.ascontiguousarray(matrices), inverses)
        return inverses

    def add_contrasts(self, sources: Array, tanh: Array, sums: Array) -> None:
        ica.add_contrasts(sources, tanh, sums)

    def mean_links(self, coefs: Array, waves: Array, scales: Array, edges: Array, shares: Array) -> Array:
        means = np.empty((len(shares), *coefs.shape[1:]), np.float32)
        pdc.mean_links_by_vector(coefs, waves, scales, edges, shares, means)
        return means

    def running_minimum(self, values: Array) -> Array:
        return np.minimum.accumulate(values)


CPU = Cpu()
