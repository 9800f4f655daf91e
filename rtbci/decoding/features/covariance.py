"""Each band's covariance matrix, and two features of it: band power and common spatial patterns."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal.windows import tukey

from rtbci.arrays import FloatArray
from rtbci.decoding.features.base import MU_AND_BETA, TINY, Edges, Features, as_windows
from rtbci.errors import RtbciError

_RIDGE = 1e-6  # as a share of the channels' mean power


@lru_cache(maxsize=8)
def _taper(n_samples: int) -> FloatArray:
    taper = tukey(n_samples + 2, 0.2)[1:-1, None]
    return taper / np.sqrt(np.mean(taper**2))


def band_covariances(X: ArrayLike, bands: Sequence[Edges], sfreq: float) -> FloatArray:
    """The covariance in µV² of what lies in low ≤ f < high, shape (n_windows, n_bands, n_channels, n_channels).

    It comes from the window's own spectrum, so no filter delays it or remembers an artifact.
    """
    windows = as_windows(X)
    n = windows.shape[1]
    spectra = np.fft.rfft((windows - windows.mean(axis=1, keepdims=True)) * _taper(n), axis=1)
    freqs = np.fft.rfftfreq(n, 1 / sfreq)
    covariances = []
    for low, high in bands:
        inside = spectra[:, (low <= freqs + 1e-9) & (freqs + 1e-9 < high)]
        if not inside.shape[1]:
            raise RtbciError(
                f"A window of {n / sfreq:g} s at {sfreq:g} Hz holds no frequency from {low:g} to {high:g} Hz. "
                "Widen or lower that band in decoding.bands, or lengthen decoding.window_s."
            )
        parts = np.concatenate([inside.real, inside.imag], axis=1)
        covariances.append(parts.mT @ parts * (2 / n**2))
    return np.stack(covariances, axis=1)


def with_ridge(covariances: FloatArray) -> FloatArray:
    """`covariances` with a small ridge, so that they are positive definite even after an average reference."""
    size = covariances.shape[-1]
    level = np.trace(covariances, axis1=-2, axis2=-1)[..., None, None] / size
    return covariances + (_RIDGE * level + TINY) * np.eye(size)


class BandPower(Features):
    """The log power of each channel in each band."""

    def __init__(self, sfreq: float, bands: Sequence[Edges] = MU_AND_BETA) -> None:
        self.sfreq = sfreq
        self.bands = bands

    def transform(self, X: ArrayLike) -> FloatArray:
        power = band_covariances(X, self.bands, self.sfreq).diagonal(axis1=2, axis2=3)
        return np.log(power + TINY).reshape(len(power), -1)


class Csp(Features):
    """The log power of common spatial patterns in each band, for any number of classes."""

    stored = ("filters_",)

    def __init__(self, sfreq: float, bands: Sequence[Edges] = MU_AND_BETA, n_filters: int = 4) -> None:
        self.sfreq = sfreq
        self.bands = bands
        self.n_filters = n_filters

    def fit(self, X: ArrayLike, y: Any = None) -> "Csp":
        from pyriemann.spatialfilters import CSP  # late: live use does not need pyRiemann

        by_band = with_ridge(band_covariances(X, self.bands, self.sfreq)).swapaxes(0, 1)
        self.filters_ = np.array([CSP(self.n_filters).fit(band, np.asarray(y)).filters_ for band in by_band])
        return self

    def transform(self, X: ArrayLike) -> FloatArray:
        power = (self.filters_ @ band_covariances(X, self.bands, self.sfreq) * self.filters_).sum(axis=-1)
        return np.log(np.maximum(power, TINY)).reshape(len(power), -1)
