"""The CPU's fused loop for dDTF, in which each bin's matrices stay in the cache."""

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, kernel
from rtbci.connectivity.kernels.inverse import eliminate


@kernel
def ddtf_by_bin(
    lags: FloatArray,
    even: FloatArray,
    odd: FloatArray,
    cos: FloatArray,
    sin: FloatArray,
    is_in_a_band: BoolArray,
    values: FloatArray,
    inflow: FloatArray,
) -> None:
    """Fill `values` [bin, link] with partial coherence · |H_ij|, and `inflow` [bin, sink] with Σ_j |H_ij|².

    `lags` are the terms of Ā, and `even` and `odd` those of G = ĀᴴΣ⁻¹Ā that meet the cosines and the sines.
    """
    n_terms, size, width = lags.shape
    flat = lags.reshape(n_terms, -1)
    real, imag = np.empty(size * width, np.float32), np.empty(size * width, np.float32)
    h_real, h_imag = real.reshape(size, width), imag.reshape(size, width)
    g_real, g_imag = np.empty(size * size), np.empty(size * size)
    scale = np.empty(size, np.float32)
    h_power = np.empty(size * size, np.float32)
    for f in range(len(cos)):
        _waves(flat, flat, cos[f].astype(np.float32), sin[f].astype(np.float32), real, imag)
        origin = eliminate(h_real, h_imag)
        for i in range(size):
            total = np.float32(0)
            for j in range(size):
                total += h_real[i, j] ** 2 + h_imag[i, j] ** 2
            inflow[f, i] = total
        if not is_in_a_band[f]:
            values[f] = 0
            continue
        _waves(even, odd, cos[f], sin[f], g_real, g_imag)
        for i in range(size):
            scale[i] = 1 / (abs(g_real[i * (size + 1)]) + 1e-18)
        for i in range(size):
            out = h_power[i * size : (i + 1) * size]
            for j in range(size):
                out[origin[j]] = (h_real[i, j] ** 2 + h_imag[i, j] ** 2) * scale[i] * scale[origin[j]]
        for n in range(size * size):
            values[f, n] = np.sqrt(h_power[n] * np.float32(g_real[n] ** 2 + g_imag[n] ** 2))


@kernel
def _waves(
    even: FloatArray, odd: FloatArray, cos: FloatArray, sin: FloatArray, real: FloatArray, imag: FloatArray
) -> None:
    for n in range(len(real)):
        real[n], imag[n] = even[0, n], 0
    for k in range(1, len(even)):
        c, s = cos[k], sin[k]
        by_cos, by_sin = even[k], odd[k]
        for n in range(len(real)):
            real[n] += c * by_cos[n]
            imag[n] += s * by_sin[n]
