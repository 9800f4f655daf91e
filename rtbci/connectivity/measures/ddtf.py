"""A quicker way to band dDTF on the CPU, for when no other measure needs the spectra. spectra.py has the formula."""

from collections.abc import Callable

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.connectivity.kernels.ddtf import ddtf_by_bin
from rtbci.connectivity.measures.spectra import noise_roots
from rtbci.connectivity.measures.thinning import thinned
from rtbci.signal.bands import Bands

_ALL_BINS_UP_TO = 32  # nodes
_FIRST_BINS = 125
_ROUGH = 0.02  # an error in a node's inflow, if half of the first bins had to give the other half


def band_ddtf(coefs: FloatArray, noise: FloatArray, bands: Bands) -> FloatArray:
    """dDTF [band, sink, source] in float32, from `coefs` [lag, sink, source] and the residuals' covariance."""
    order, size, _ = coefs.shape
    lags = np.concatenate([np.eye(size)[None], -coefs])
    white = noise_roots(noise).whitening @ lags
    # G = ĀᴴΣ⁻¹Ā is a short sum of waves too. It is a square, and so needs double precision.
    by_distance = np.array(
        [np.tensordot(white[: order + 1 - d], white[d:], ((0, 1), (0, 1))) for d in range(order + 1)]
    )
    by_distance[0] /= 2
    mirrored = by_distance.transpose(0, 2, 1)
    padded = np.pad(lags, ((0, 0), (0, 0), (0, -size % 8))).astype(np.float32)
    phases = np.column_stack([np.zeros(len(bands.freqs)), bands.phases(order)])
    even, odd = (half.reshape(order + 1, -1) for half in (by_distance + mirrored, by_distance - mirrored))

    def at(bins: np.ndarray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        values = np.empty((len(bins), size * size), np.float32)
        inflow = np.empty((len(bins), size))
        cos, sin = np.cos(phases[bins]), np.sin(phases[bins])
        ddtf_by_bin(padded, even, odd, cos, sin, weights.sum(axis=0) > 0, values, inflow)
        return values, inflow

    if size > _ALL_BINS_UP_TO and (step := len(phases) // _FIRST_BINS) > 1:
        sums, total = _from_fewer_bins(at, bands, step)
    else:
        values, inflow = at(np.arange(len(phases)), bands.weights)
        sums = bands.weights.astype(np.float32) @ values
        total = inflow.sum(axis=0)
    sums /= np.sqrt(total).repeat(size).astype(np.float32)
    return sums.reshape(-1, size, size)


def _from_fewer_bins(
    at: Callable[[np.ndarray, FloatArray], tuple[FloatArray, FloatArray]], bands: Bands, step: int
) -> tuple[FloatArray, FloatArray]:
    """The bands' sums and each node's whole inflow.

    Each bin costs an inverse. So some come first, and the others only where the spectrum is too rough to guess.
    """
    first, guesses = thinned(len(bands.freqs), step)
    values, inflow = at(first, bands.weights @ np.abs(guesses))
    half, from_half = thinned(len(first), 2)
    is_rough = np.abs(from_half @ inflow[half] / inflow - 1).max(axis=1) > _ROUGH
    others = np.setdiff1d(np.flatnonzero(np.interp(np.arange(len(bands.freqs)), first, is_rough)), first)
    more_values, more_inflow = at(others, bands.weights[:, others])
    guesses = guesses.copy()
    guesses[others] = 0
    sums = (bands.weights @ guesses).astype(np.float32) @ values
    sums += bands.weights[:, others].astype(np.float32) @ more_values
    return np.maximum(sums, 0), guesses.sum(axis=0) @ inflow + more_inflow.sum(axis=0)
