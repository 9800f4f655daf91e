"""What a device offers: its array library, transfers, and the few innermost operations that come in two forms."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from rtbci.arrays import IntArray

Array = Any  # of NumPy or of CuPy


class Device(ABC):
    """The CPU or a GPU."""

    name: str  # as in the setting connectivity.backend
    hardware: str  # the GPU's model, or "CPU"
    xp: Any  # NumPy or CuPy
    special: Any  # scipy.special, or CuPy's
    ndimage: Any  # scipy.ndimage, or CuPy's
    values_at_once: int  # large arrays are worked through in parts of about this size

    @abstractmethod
    def upload(self, array: Array) -> Array:
        """`array` on this device. One that lies here already is not copied."""

    @abstractmethod
    def download(self, array: Array) -> np.ndarray:
        """An array of this device, on the host."""

    def download_row(self, array: Array) -> np.ndarray:
        """As `download`, for an output that somebody waits for."""
        return self.download(array)

    @abstractmethod
    def wait(self) -> None:
        """Return when all that was asked for is done."""

    def index(self, rows: IntArray) -> Any:
        """What selects these distinct, rising `rows`. An unbroken run is a slice, which needs no upload and no copy."""
        if not len(rows):
            return slice(0, 0)
        first, last = int(rows[0]), int(rows[-1])
        return slice(first, last + 1) if last - first + 1 == len(rows) else self.upload(rows)

    def indices(self, rows: IntArray) -> Array:
        """As `index`, but always an array."""
        index = self.index(rows)
        return self.xp.arange(index.start, index.stop) if isinstance(index, slice) else index

    @abstractmethod
    def n_threads(self, n_rows: int, n_columns: int) -> int:
        """How many threads `launch` starts for this much work."""

    @abstractmethod
    def launch(self, kernel: Any, n_rows: int, n_columns: int, *arguments: Any) -> None:
        """Run a portable kernel that loops over this many rows and columns."""

    @abstractmethod
    def lower_gram(self, rows: Array) -> Array:
        """The lower triangle of `rows` · `rows`ᵀ. The rest is undefined."""

    @abstractmethod
    def cholesky(self, matrix: Array) -> Array | None:
        """L, where LLᵀ is the matrix, or None if that is not positive definite.

        Only the lower triangles count, and `matrix` may be overwritten.
        """

    @abstractmethod
    def solve_lower(self, lower: Array, right: Array, transposed: bool = False) -> Array:
        """L⁻¹ · `right`, or the same with Lᵀ. `right` may be overwritten."""

    @abstractmethod
    def invert(self, matrices: Array) -> Array:
        """The inverse of each of `matrices`, complex64 of shape (count, n, n), with pivoting."""

    @abstractmethod
    def add_contrasts(self, sources: Array, tanh: Array, sums: Array) -> None:
        """Add each column's Σ log cosh y = Σ |y| − log(1 + |tanh y|) to sums[0], and its Σ tanh² y to sums[1]."""

    @abstractmethod
    def mean_links(self, coefs: Array, waves: Array, scales: Array, edges: Array, shares: Array) -> Array:
        """Band PDC [band, sink, source] without the self-links. kernels/pdc.py describes the arguments."""

    @abstractmethod
    def running_minimum(self, values: Array) -> Array:
        """The least of `values` up to each."""
