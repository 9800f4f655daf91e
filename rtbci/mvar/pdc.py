"""Band PDC in one fused loop: no array of all links at all frequencies ever exists."""

import numpy as np

from rtbci.arrays import FloatArray, IntArray, kernel
from rtbci.signal.bands import Bands

_LAGS_AT_ONCE = 4
_LANES = 8


def band_pdc(coefs: FloatArray, bands: Bands, sink_weights: FloatArray | None = None) -> FloatArray:
    """PDC [band, sink, source] in float32, from `coefs` [lag, sink, source]. Weights 1/σ make it the GPDC."""
    order, size, _ = coefs.shape
    weights = np.ones(size) if sink_weights is None else sink_weights / sink_weights.max()
    n_lags = order + -order % _LAGS_AT_ONCE
    by_source = np.zeros((size, n_lags, size + -size % _LANES), np.float32)
    by_source[:, :order, :size] = coefs.transpose(2, 0, 1) * weights
    phases = bands.phases(n_lags)[bands.used]

    # Neighbouring bins that belong to the same bands are summed once, whatever the overlap of the bands.
    shares = bands.weights[:, bands.used]
    is_first = np.append(True, (shares[:, 1:] != shares[:, :-1]).any(axis=0))
    sums = np.zeros((is_first.sum(), size, by_source.shape[2]), np.float32)
    trigonometry = np.cos(phases).astype(np.float32), np.sin(phases).astype(np.float32)
    _sum_pdc(by_source, weights.astype(np.float32), *trigonometry, np.cumsum(is_first) - 1, sums)
    means = shares[:, is_first].astype(np.float32) @ sums.reshape(len(sums), -1)
    return np.ascontiguousarray(means.reshape(len(means), size, -1)[:, :, :size].transpose(0, 2, 1))


@kernel
def _sum_pdc(
    coefs: FloatArray, identity: FloatArray, cos: FloatArray, sin: FloatArray, stretch: IntArray, sums: FloatArray
) -> None:
    # Ā(f) = I − Σ A_k e^(−iωk) and PDC = |Ā_ij| / √Σ_i|Ā_ij|². One source's coefficients fit the first-level cache,
    # so sources are outermost, and the innermost loops run over sinks and vectorise.
    n_sources, n_lags, n_sinks = coefs.shape
    real, imag = np.zeros(n_sinks, np.float32), np.zeros(n_sinks, np.float32)
    for source in range(n_sources):
        for f in range(len(cos)):
            real[source] = -identity[source]
            for k in range(0, n_lags, _LAGS_AT_ONCE):
                a0, a1, a2, a3 = coefs[source, k], coefs[source, k + 1], coefs[source, k + 2], coefs[source, k + 3]
                c0, c1, c2, c3 = cos[f, k], cos[f, k + 1], cos[f, k + 2], cos[f, k + 3]
                s0, s1, s2, s3 = sin[f, k], sin[f, k + 1], sin[f, k + 2], sin[f, k + 3]
                for i in range(n_sinks):
                    real[i] += c0 * a0[i] + c1 * a1[i] + c2 * a2[i] + c3 * a3[i]
                    imag[i] += s0 * a0[i] + s1 * a1[i] + s2 * a2[i] + s3 * a3[i]
            total = np.float32(1e-30)
            for i in range(n_sinks):
                total += real[i] * real[i] + imag[i] * imag[i]
            scale = np.float32(1) / total
            out = sums[stretch[f], source]
            for i in range(n_sinks):
                out[i] += np.sqrt((real[i] * real[i] + imag[i] * imag[i]) * scale)
                real[i] = imag[i] = 0
