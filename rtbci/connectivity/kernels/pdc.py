"""The loops of band PDC. `coefs` is [lag, source, sink] throughout, with the self-links set to 0.

The sum over links comes in two forms, and both compute Σ_f |Σ_k a_k e^(−iωk)| · scale_j(f) over each stretch of bins.
Seen from the middle lag, the sum of two mirrored lags meets only a cosine, and their difference only a sine, which
halves the work. `waves` is [bin, cosine or sine, pair of lags].
"""

import numpy as np

from rtbci.arrays import FloatArray, IntArray, kernel
from rtbci.connectivity.kernels.portable import grid, gridsize, portable_rawkernel

PAIRS_AT_ONCE = 3  # of lags, on the CPU; `waves` is padded to a multiple of this
_NODES_AT_ONCE = 16  # what the compiler makes of a vector loop; a remainder would run one sink at a time


@portable_rawkernel
def autocorrelate(coefs: FloatArray, by_distance: FloatArray) -> None:
    """Fill [source, distance between lags] with the weights of the cosines whose sum is Σ_i |Ā_ij|²."""
    column, row = grid(2)
    n_columns, n_rows = gridsize(2)
    order = np.int32(len(coefs))
    size = np.int32(len(by_distance))
    for source in range(row, size, n_rows):
        for distance in range(column, order, n_columns):
            total = np.float64(0)
            for early in range(order - distance):
                for sink in range(size):
                    total += np.float64(coefs[early, source, sink]) * np.float64(coefs[early + distance, source, sink])
            by_distance[source, distance] = total if distance == 0 else 2 * total


@portable_rawkernel
def normalise(
    weights: FloatArray, own: FloatArray, others: FloatArray, scales: FloatArray, self_links: FloatArray
) -> None:
    """Fill [source, bin] with scale_j(f) = 1 / √Σ_i |Ā_ij|², and with the PDC of each source to itself.

    `own` holds the real and imaginary parts of the source's own lags, and `others` the power of all its links.
    """
    column, row = grid(2)
    n_columns, n_rows = gridsize(2)
    for source in range(row, len(scales), n_rows):
        for f in range(column, scales.shape[1], n_columns):
            real = weights[source] - own[source, 0, f]
            power = real * real + own[source, 1, f] * own[source, 1, f]
            scale = 1 / np.sqrt(max(others[source, f], 0.0) + power + 1e-30)
            scales[source, f] = scale
            self_links[source, f] = np.sqrt(power) * scale


@portable_rawkernel
def sum_links_by_thread(
    coefs: FloatArray, waves: FloatArray, scales: FloatArray, edges: IntArray, sums: FloatArray
) -> None:
    """The GPU's form fills [stretch, sink, source], with one link to a thread. Neighbours read neighbouring sinks."""
    column, row = grid(2)
    n_columns, n_rows = gridsize(2)
    order = np.int32(len(coefs))
    size = np.int32(len(scales))
    n_pairs = (order + 1) >> 1
    for source in range(row, size, n_rows):
        for sink in range(column, size, n_columns):
            for stretch in range(len(sums)):
                total = np.float32(0)
                for f in range(np.int32(edges[stretch]), np.int32(edges[stretch + 1])):
                    real = np.float32(0)
                    imag = np.float32(0)
                    for k in range(n_pairs):
                        early = coefs[k, source, sink]
                        late = coefs[order - 1 - k, source, sink]
                        real += waves[f, 0, k] * (early + late)
                        imag += waves[f, 1, k] * (early - late)
                    total += scales[source, f] * np.sqrt(real * real + imag * imag)
                sums[stretch, sink, source] = total


@kernel
def mean_links_by_vector(
    coefs: FloatArray, waves: FloatArray, scales: FloatArray, edges: IntArray, shares: FloatArray, means: FloatArray
) -> None:
    """The CPU's form fills [band, sink, source], where `shares` is each stretch's weight in each band.

    It takes a few sources at a time, so that turning [source, sink] into [sink, source] writes whole cache lines.
    """
    size = len(scales)
    sums = np.empty((len(edges) - 1, _NODES_AT_ONCE, size + -size % _NODES_AT_ONCE), np.float32)
    for first in range(0, size, _NODES_AT_ONCE):
        stop = min(first + _NODES_AT_ONCE, size)
        sums[:] = 0
        _sum_sources(coefs, first, waves, scales[first:stop], edges, sums)
        by_band = (shares @ sums.reshape(len(sums), -1)).reshape(len(shares), _NODES_AT_ONCE, -1)
        for band in range(len(shares)):
            for i in range(size):
                for j in range(np.uint64(stop - first)):
                    means[band, i, np.uint64(first) + j] = by_band[band, j, i]


@kernel
def _sum_sources(
    coefs: FloatArray, first: int, waves: FloatArray, scales: FloatArray, edges: IntArray, sums: FloatArray
) -> None:
    # Sinks are innermost, to vectorise. The first three pairs of lags come last, in the loop that takes the root.
    order, _, size = coefs.shape
    n_pairs, width = waves.shape[2], sums.shape[2]
    even = np.zeros((n_pairs, width), np.float32)
    odd = np.zeros((n_pairs, width), np.float32)
    real = np.zeros(width, np.float32)
    imag = np.zeros(width, np.float32)
    for source in range(len(scales)):
        for k in range((order + 1) // 2):
            early, late = coefs[k, first + source], coefs[order - 1 - k, first + source]
            for i in range(size):
                even[k, i] = early[i] + late[i]
                odd[k, i] = early[i] - late[i]
        for stretch in range(len(sums)):
            for f in range(edges[stretch], edges[stretch + 1]):
                for k in range(PAIRS_AT_ONCE, n_pairs, PAIRS_AT_ONCE):
                    kept = np.float32(k > PAIRS_AT_ONCE)
                    c0, c1, c2 = waves[f, 0, k], waves[f, 0, k + 1], waves[f, 0, k + 2]
                    s0, s1, s2 = waves[f, 1, k], waves[f, 1, k + 1], waves[f, 1, k + 2]
                    k0, k1, k2 = np.uint64(k), np.uint64(k + 1), np.uint64(k + 2)
                    for i in range(width):
                        real[i] = kept * real[i] + c0 * even[k0, i] + c1 * even[k1, i] + c2 * even[k2, i]
                        imag[i] = kept * imag[i] + s0 * odd[k0, i] + s1 * odd[k1, i] + s2 * odd[k2, i]
                c0, c1, c2 = waves[f, 0, 0], waves[f, 0, 1], waves[f, 0, 2]
                s0, s1, s2 = waves[f, 1, 0], waves[f, 1, 1], waves[f, 1, 2]
                scale = scales[source, f]
                for i in range(width):
                    x = real[i] + c0 * even[0, i] + c1 * even[1, i] + c2 * even[2, i]
                    y = imag[i] + s0 * odd[0, i] + s1 * odd[1, i] + s2 * odd[2, i]
                    sums[stretch, source, i] += scale * np.sqrt(x * x + y * y)
