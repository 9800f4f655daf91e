"""Band PDC, fused so that no array of all links at all frequencies ever exists."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag

from rtbci.arrays import FloatArray, IntArray
from rtbci.connectivity.devices import Array, Device, device_of, diagonals
from rtbci.connectivity.kernels.pdc import PAIRS_AT_ONCE, autocorrelate, normalise
from rtbci.connectivity.measures.thinning import thinned
from rtbci.signal.bands import Bands

_ALL_BINS_UP_TO = 64  # nodes
_MIN_THINNED_BINS = 48  # a narrower stretch keeps all its bins
_KEPT_BINS_PER_LAG = 30  # from 0 to Nyquist; this holds the error under 1e-4


def band_pdc(coefs: Array, bands: Bands, sink_weights: Array | None = None) -> Array:
    """PDC = |Ā_ij| / √Σ_k |Ā_kj|², as [band, sink, source] in float32, from `coefs` [lag, sink, source].

    With 1/σ as `sink_weights`, it is the generalised PDC.
    """
    device = device_of(coefs)
    xp = device.xp
    order, size, _ = coefs.shape
    tables = _tables(device, bands, order, size > _ALL_BINS_UP_TO)
    links = coefs.transpose(0, 2, 1).astype(np.float32, order="C")
    own_lags = coefs.diagonal(0, 1, 2).astype(np.float64)
    if sink_weights is None:
        weights = xp.ones(size)
    else:
        weights = sink_weights / sink_weights.max()
        links *= weights.astype(np.float32)
        own_lags *= weights
    diagonals(links)[...] = 0

    # A column's squared norm is a short sum of cosines, so the norms are known before any link.
    by_distance = xp.empty((size, order))
    device.launch(autocorrelate, size, order, links, by_distance)
    own = (own_lags.T @ tables.by_lag).reshape(size, 2, -1)
    others = by_distance @ tables.by_distance
    scales = xp.empty(others.shape, np.float32)
    self_links = xp.empty(others.shape, np.float32)
    device.launch(normalise, size, others.shape[1], weights, own, others, scales, self_links)

    if tables.folding is not None:
        scales = scales @ tables.folding
    means = device.mean_links(links, tables.by_pair, scales, tables.edges, tables.shares)
    diagonals(means)[...] = tables.band_weights @ self_links.T
    return means


def band_gpdc(coefs: Array, noise: Array, bands: Bands) -> Array:
    """PDC with each sink weighted by 1/σ, from the residuals' covariance `noise`."""
    xp = device_of(coefs).xp
    variances = noise.diagonal()
    return band_pdc(coefs, bands, 1 / xp.sqrt(xp.maximum(variances, 1e-9 * variances.mean() + 1e-200)))


@dataclass(frozen=True)
class _Tables:
    """What depends only on the bands and the order, for the bins that lie in a band.

    The bins of a *stretch* belong to the same bands, so it is summed once however the bands overlap.
    """

    by_lag: Array  # (order, 2 * n_bins), cosines and then sines
    by_distance: Array  # (order, n_bins), the cosines of each distance between two lags
    band_weights: Array  # (n_bands, n_bins)
    # Only a norm can have sharp peaks. So on a dense cap the links keep fewer bins, with the norms folded in.
    folding: Array | None  # (n_bins, n_kept)
    by_pair: Array  # (n_kept, 2, n_pairs), the waves of each pair of mirrored lags
    edges: Array  # of the stretches, among the kept bins
    shares: Array  # (n_bands, n_stretches)


@lru_cache(maxsize=64)
def _tables(device: Device, bands: Bands, order: int, is_thinned: bool) -> _Tables:
    phases = bands.phases(order)[bands.used]
    weights = bands.weights[:, bands.used].astype(np.float32, order="C")
    starts = np.flatnonzero(np.append(True, (weights[:, 1:] != weights[:, :-1]).any(axis=0)))
    edges = np.append(starts, len(phases))
    by_pair = _mirrored_waves(phases[:, 0], order)
    folding = None
    if is_thinned:
        kept, folding, edges = _thin(edges, max(len(bands.freqs) // (_KEPT_BINS_PER_LAG * order), 1))
        by_pair = by_pair[kept]
    return _Tables(
        by_lag=device.upload(np.hstack([np.cos(phases.T), np.sin(phases.T)])),
        by_distance=device.upload(np.cos(phases - phases[:, :1]).T.copy()),
        band_weights=device.upload(weights),
        folding=None if folding is None else device.upload(folding),
        by_pair=device.upload(by_pair),
        edges=device.upload(edges),
        shares=device.upload(np.ascontiguousarray(weights[:, starts])),
    )


def _mirrored_waves(radians_per_lag: FloatArray, order: int) -> FloatArray:
    n_pairs = (order + 1) // 2
    from_middle = (order - 1) / 2 - np.arange(n_pairs + -n_pairs % PAIRS_AT_ONCE)
    phases = np.outer(radians_per_lag, from_middle)
    cosines = np.where(from_middle == 0, 0.5, np.cos(phases))  # the middle lag is its own mirror, and so counts twice
    return np.stack([cosines, np.sin(phases)], axis=1).astype(np.float32)


def _thin(edges: IntArray, step: int) -> tuple[IntArray, FloatArray, IntArray]:
    """The bins that are kept, the weights that give all bins from them, and the stretches' new edges."""
    stretches = [thinned(width, step if width >= _MIN_THINNED_BINS else 1) for width in np.diff(edges)]
    kept = [start + bins for start, (bins, _) in zip(edges[:-1], stretches, strict=True)]
    folding = block_diag(*(weights for _, weights in stretches)).astype(np.float32)
    return np.concatenate(kept), folding, np.cumsum([0, *map(len, kept)])
