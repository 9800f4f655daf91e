"""Frequency bins and the bands that average them."""

from collections.abc import Mapping

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError


class Bands:
    """Bands over `nfft` bins from 0 to Nyquist. A band is the mean of the bins with low ≤ f < high."""

    def __init__(self, edges_hz: Mapping[str, tuple[float, float]], sfreq: float, nfft: int) -> None:
        self.sfreq = sfreq
        self.freqs = np.arange(nfft) * sfreq / (2 * nfft - 1)
        self.edges_hz = {name: (low, high) for name, (low, high) in edges_hz.items() if low <= self.freqs[-1]}
        self.names = list(self.edges_hz)
        if not self.names:
            raise RtbciError(f"Every band lies above Nyquist, {sfreq / 2:g} Hz here. Give lower bands.")
        inside = np.array([(low <= self.freqs) & (self.freqs < high) for low, high in self.edges_hz.values()])
        for name, bins in zip(self.names, inside, strict=True):
            if not bins.any():
                raise RtbciError(
                    f"The band {name!r} holds none of the bins, which are {self.freqs[1]:.3g} Hz apart. "
                    "Widen it, or raise nfft."
                )
        self.weights: FloatArray = inside / inside.sum(axis=1, keepdims=True)  # (n_bands, nfft)
        self.used = np.flatnonzero(inside.any(axis=0))
        self.notices = [
            f"The band {name!r} is {'cut at' if name in self.names else 'left out, as it lies above'} Nyquist, "
            f"{sfreq / 2:g} Hz."
            for name, (_, high) in edges_hz.items()
            if high > sfreq / 2
        ]

    def phases(self, order: int) -> FloatArray:
        """2πfk / sfreq for lags 1 to `order`, shape (nfft, order)."""
        return np.outer(2 * np.pi * self.freqs / self.sfreq, np.arange(1, order + 1))
