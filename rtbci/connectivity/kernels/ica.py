"""The ICA's nonlinearity."""

import numpy as np

from rtbci.arrays import FloatArray, kernel
from rtbci.connectivity.kernels.portable import grid, gridsize, portable_rawkernel

_TANH_IS_ONE_AT = 4.97  # where the approximant below reaches 1
_ROWS_PER_LOGARITHM = 100  # each factor of their product is at most 2, so it fits in single precision


@portable_rawkernel
def fill_tanh(values: FloatArray, tanh: FloatArray) -> None:
    """Of flat float32 `values`, by the [7/6] Padé approximant, good to 1e-4. A library's would not vectorise."""
    column, row = grid(2)
    n_columns, n_rows = gridsize(2)
    for i in range(row * n_columns + column, len(values), n_rows * n_columns):
        x = min(max(values[i], np.float32(-_TANH_IS_ONE_AT)), np.float32(_TANH_IS_ONE_AT))
        xx = x * x
        above = np.float32(135135) + xx * (np.float32(17325) + xx * (np.float32(378) + xx))
        below = np.float32(135135) + xx * (np.float32(62370) + xx * (np.float32(3150) + xx * np.float32(28)))
        tanh[i] = x * above / below


@kernel
def add_contrasts(sources: FloatArray, tanh: FloatArray, sums: FloatArray) -> None:
    """The CPU's form of `Device.add_contrasts`, in which many rows share one logarithm."""
    n_rows, size = sources.shape
    magnitude = np.empty(size, np.float32)
    square = np.empty(size, np.float32)
    product = np.empty(size, np.float32)
    for start in range(0, n_rows, _ROWS_PER_LOGARITHM):
        magnitude[:] = 0
        square[:] = 0
        product[:] = 1
        for t in range(start, min(start + _ROWS_PER_LOGARITHM, n_rows)):
            for i in range(size):
                magnitude[i] += abs(sources[t, i])
                square[i] += tanh[t, i] * tanh[t, i]
                product[i] *= np.float32(1) + abs(tanh[t, i])
        for i in range(size):
            sums[0, i] += magnitude[i] - np.log(np.float64(product[i]))
            sums[1, i] += square[i]
