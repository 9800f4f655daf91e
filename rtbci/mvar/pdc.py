"""Band PDC in one fused loop: no array of all links at all frequencies ever exists."""

from functools import lru_cache

import numpy as np

from rtbci.arrays import FloatArray, IntArray, kernel
from rtbci.signal.bands import Bands

_LAGS_AT_ONCE = 5
_BINS_AT_ONCE = 32  # what the compiler makes of a vector loop; a remainder would run one bin at a time


def band_pdc(coefs: FloatArray, bands: Bands, sink_weights: FloatArray | None = None) -> FloatArray:
    """PDC [band, sink, source] in float32, from `coefs` [lag, sink, source]. Weights 1/σ make it the GPDC."""
    order, size, _ = coefs.shape
    weights = np.ones(size) if sink_weights is None else sink_weights / sink_weights.max()
    n_lags = order + -order % _LAGS_AT_ONCE
    by_source = np.zeros((size, size, n_lags), np.float32)
    by_source[:, :, :order] = coefs.T if sink_weights is None else coefs.T * weights[:, None]
    cos, sin, edges, shares = _tables(bands, n_lags)
    sums = np.empty((len(edges) - 1, size, size), np.float32)
    _sum_pdc(by_source, weights.astype(np.float32), cos, sin, edges, sums)
    return (shares @ sums.reshape(len(sums), -1)).reshape(-1, size, size)


@lru_cache(maxsize=32)
def _tables(bands: Bands, n_lags: int) -> tuple[FloatArray, FloatArray, IntArray, FloatArray]:
    """Cosines and sines (n_lags, n_bins) of the bins in use, and those bins cut into stretches.

    The bins of a stretch belong to the same bands, so it is summed once however the bands overlap. Last comes each
    stretch's weight in each band.
    """
    phases = np.pad(bands.phases(n_lags)[bands.used], ((0, -len(bands.used) % _BINS_AT_ONCE), (0, 0))).T
    shares = bands.weights[:, bands.used]
    starts = np.flatnonzero(np.append(True, (shares[:, 1:] != shares[:, :-1]).any(axis=0)))
    cos, sin = (np.ascontiguousarray(wave(phases), np.float32) for wave in (np.cos, np.sin))
    return cos, sin, np.append(starts, len(bands.used)).astype(np.uint64), shares[:, starts].astype(np.float32)


@kernel
def _sum_pdc(
    coefs: FloatArray, identity: FloatArray, cos: FloatArray, sin: FloatArray, edges: IntArray, sums: FloatArray
) -> None:
    # Ā(f) = I − Σ A_k e^(−iωk) and PDC = |Ā_ij| / √Σ_i|Ā_ij|². Bins are innermost, so the loops are long and
    # vectorise at any number of channels. One source's magnitudes stay in the cache until they are summed.
    size, _, n_lags = coefs.shape
    n_bins = cos.shape[1]
    magnitudes, norm = np.empty((size, n_bins), np.float32), np.empty(n_bins, np.float32)
    real, imag = np.zeros(n_bins, np.float32), np.zeros(n_bins, np.float32)
    c0, c1, c2, c3, c4 = cos[0], cos[1], cos[2], cos[3], cos[4]
    s0, s1, s2, s3, s4 = sin[0], sin[1], sin[2], sin[3], sin[4]
    for source in range(size):
        norm[:] = 1e-30
        for sink in range(size):
            a = coefs[source, sink]
            if n_lags > _LAGS_AT_ONCE:
                _later_lags(a, cos, real)
                _later_lags(a, sin, imag)
            a0, a1, a2, a3, a4 = a[0], a[1], a[2], a[3], a[4]
            own = identity[sink] if sink == source else np.float32(0)
            out = magnitudes[sink]
            for f in range(n_bins):
                x = real[f] + a0 * c0[f] + a1 * c1[f] + a2 * c2[f] + a3 * c3[f] + a4 * c4[f] - own
                y = imag[f] + a0 * s0[f] + a1 * s1[f] + a2 * s2[f] + a3 * s3[f] + a4 * s4[f]
                power = x * x + y * y
                norm[f] += power
                out[f] = np.sqrt(power)
        for f in range(n_bins):
            norm[f] = 1 / np.sqrt(norm[f])
        for sink in range(size):
            for stretch in range(len(sums)):
                total = np.float32(0)
                for f in range(edges[stretch], edges[stretch + 1]):
                    total += magnitudes[sink, f] * norm[f]
                sums[stretch, sink, source] = total


@kernel
def _later_lags(a: FloatArray, waves: FloatArray, out: FloatArray) -> None:
    for f in range(len(out)):
        out[f] = 0
    for k in range(_LAGS_AT_ONCE, len(a), _LAGS_AT_ONCE):
        a0, a1, a2, a3, a4 = a[k], a[k + 1], a[k + 2], a[k + 3], a[k + 4]
        w0, w1, w2, w3, w4 = waves[k], waves[k + 1], waves[k + 2], waves[k + 3], waves[k + 4]
        for f in range(len(out)):
            out[f] += a0 * w0[f] + a1 * w1[f] + a2 * w2[f] + a3 * w3[f] + a4 * w4[f]
