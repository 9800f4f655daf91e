"""An NVIDIA GPU: CuPy, and kernels that cupyx.jit compiles."""

from functools import cache
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from rtbci.connectivity.devices.base import Array, Device
from rtbci.connectivity.kernels import pdc
from rtbci.connectivity.kernels.portable import for_cuda

_BLOCK_COLUMNS = 32  # one warp
_BLOCK_ROWS = 8
_MAX_GRID_SIDE = 512  # threads; this many squared fill the largest GPUs, and it bounds the kernels' scratch memory
_MAX_PINNED_BYTES = 256 << 20  # the system cannot swap these, and offline work keeps every row


@cache
def first_gpu() -> "Gpu":
    """The first GPU that CUDA lists. Raises whatever CuPy raises if there is none."""
    import cupy
    import cupyx
    import cupyx.jit
    import cupyx.scipy.linalg
    import cupyx.scipy.ndimage
    import cupyx.scipy.special

    return Gpu(cupy, cupyx)


class Gpu(Device):
    """Its calls only queue their work. The host waits when it reads a value, so formulas read as few as they can."""

    name = "cuda"
    values_at_once = 1 << 23  # few launches, in at most some hundred megabytes

    def __init__(self, cupy: Any, cupyx: Any) -> None:
        self.hardware = cupy.cuda.runtime.getDeviceProperties(0)["name"].decode()
        self.xp = cupy
        self.special = cupyx.scipy.special
        self.ndimage = cupyx.scipy.ndimage
        self._cupyx = cupyx
        self._pinned: WeakValueDictionary[int, np.ndarray] = WeakValueDictionary()

    def upload(self, array: Array) -> Array:
        return self.xp.asarray(array)

    def download(self, array: Array) -> np.ndarray:
        return array.get()

    def download_row(self, array: Array) -> np.ndarray:
        """Pinned memory takes a transfer several times as fast. It returns to CuPy's pool when the row is dropped."""
        if array.nbytes + sum(row.nbytes for row in self._pinned.values()) > _MAX_PINNED_BYTES:
            return array.get()
        row = self._cupyx.empty_pinned(array.shape, array.dtype)
        self._pinned[id(row)] = row
        array.get(out=row)
        return row

    def wait(self) -> None:
        self.xp.cuda.get_current_stream().synchronize()

    def n_threads(self, n_rows: int, n_columns: int) -> int:
        across, down = _blocks(n_rows, n_columns)
        return across * _BLOCK_COLUMNS * down * _BLOCK_ROWS

    def launch(self, kernel: Any, n_rows: int, n_columns: int, *arguments: Any) -> None:
        compiled = for_cuda(kernel, self.xp, self._cupyx.jit)
        compiled(_blocks(n_rows, n_columns), (_BLOCK_COLUMNS, _BLOCK_ROWS), arguments)

    def lower_gram(self, rows: Array) -> Array:
        return rows @ rows.T

    def cholesky(self, matrix: Array) -> Array | None:
        try:
            with self._cupyx.errstate(linalg="raise"):  # CuPy is silent about failures otherwise
                return self.xp.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            return None

    def solve_lower(self, lower: Array, right: Array, transposed: bool = False) -> Array:
        # cuBLAS wants columns, and Lᵀ lies that way already.
        trans = "N" if transposed else "T"
        return self._cupyx.scipy.linalg.solve_triangular(lower.T, right, trans=trans, lower=False, overwrite_b=True)

    def invert(self, matrices: Array) -> Array:
        return self.xp.linalg.inv(matrices)  # a singular one is not finite, which the caller sees

    def add_contrasts(self, sources: Array, tanh: Array, sums: Array) -> None:
        xp = self.xp
        sums[0] += (xp.abs(sources) - xp.log1p(xp.abs(tanh))).sum(axis=0, dtype=np.float64)
        sums[1] += (tanh * tanh).sum(axis=0, dtype=np.float64)

    def mean_links(self, coefs: Array, waves: Array, scales: Array, edges: Array, shares: Array) -> Array:
        n_stretches = len(edges) - 1
        size = len(scales)
        sums = self.xp.empty((n_stretches, size, size), np.float32)
        self.launch(pdc.sum_links_by_thread, size, size, coefs, waves, scales, edges, sums)
        return (shares @ sums.reshape(n_stretches, -1)).reshape(-1, size, size)

    def running_minimum(self, values: Array) -> Array:
        # CuPy accumulates only sums and products. Each round here doubles how far back a value has looked.
        least = values.copy()
        reach = 1
        while reach < len(least):
            least[reach:] = self.xp.minimum(least[reach:], least[:-reach])
            reach *= 2
        return least


def _blocks(n_rows: int, n_columns: int) -> tuple[int, int]:
    """How many blocks of threads go across and down."""
    return -(-min(n_columns, _MAX_GRID_SIDE) // _BLOCK_COLUMNS), -(-min(n_rows, _MAX_GRID_SIDE) // _BLOCK_ROWS)
