"""Inverses of many small complex matrices, for which LAPACK spends most of its time on overhead."""

import numpy as np

from rtbci.arrays import FloatArray, IntArray, kernel


@kernel
def invert_each(matrices: np.ndarray, inverses: np.ndarray) -> None:
    """Fill `inverses`. Both are complex64 of shape (count, n, n)."""
    size = matrices.shape[1]
    real, imag = np.zeros((size, size + -size % 8), np.float32), np.zeros((size, size + -size % 8), np.float32)
    for m in range(len(matrices)):
        for i in range(size):
            for j in range(size):
                real[i, j], imag[i, j] = matrices[m, i, j].real, matrices[m, i, j].imag
        origin = eliminate(real, imag)
        for i in range(size):
            for j in range(size):
                inverses[m, i, origin[j]] = complex(real[i, j], imag[i, j])


@kernel
def eliminate(real: FloatArray, imag: FloatArray) -> IntArray:
    """Invert a complex matrix in place, and return the order in which its columns are left."""
    # Gauss-Jordan in place with row pivoting, which leaves column origin[j] of the inverse at j. Real and imaginary
    # parts lie apart, and rows are padded to whole vectors, so that the row updates vectorise.
    size, width = real.shape
    lead_real, lead_imag = np.zeros(width, np.float32), np.zeros(width, np.float32)
    origin = np.arange(size).astype(np.uint64)
    for k in range(size):
        best, largest = k, np.float32(1e-30)
        for i in range(k, size):
            power = real[i, k] * real[i, k] + imag[i, k] * imag[i, k]
            if power > largest:
                best, largest = i, power
        a, b = real[best, k] / largest, -imag[best, k] / largest
        real[best, k], imag[best, k] = 1, 0
        for j in range(width):
            lead_real[j] = a * real[best, j] - b * imag[best, j]
            lead_imag[j] = a * imag[best, j] + b * real[best, j]
        if best != k:
            origin[k], origin[best] = origin[best], origin[k]
            for j in range(width):
                real[best, j], imag[best, j] = real[k, j], imag[k, j]
        lead_real[k] += 1  # so that the update below also clears column k
        for i in range(size):
            a, b = real[i, k], imag[i, k]
            for j in range(width):
                real[i, j] -= a * lead_real[j] - b * lead_imag[j]
                imag[i, j] -= a * lead_imag[j] + b * lead_real[j]
        lead_real[k] -= 1
        for j in range(width):
            real[k, j], imag[k, j] = lead_real[j], lead_imag[j]
    return origin
