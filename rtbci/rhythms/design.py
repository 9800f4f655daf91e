"""The filter that best estimates a band's analytic signal from the past alone: a Wiener filter.

Its target is what a zero-phase band-pass and a Hilbert transform would give afterwards. Knowing the spectrum is enough
to find it, so one design serves both a typical spectrum and the person's own.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.signal import welch

from rtbci.arrays import FloatArray
from rtbci.rhythms.truth import band_gain

Edges = tuple[float, float]

_FLOOR = 3e-3  # of the band's level; it keeps the filter deaf to frequencies that the baseline lacked
_NO_DC = 1e3  # added to the autocorrelation, as a strong offset that the filter must reject
_SEGMENT_S = 1.0  # of Welch's method


class Designer:
    """Designs complex FIR Wiener filters of `n_taps` for the analytic signal of a band."""

    def __init__(self, sfreq: float, n_taps: int, response: Callable[[FloatArray], np.ndarray]) -> None:
        """`response` is that of the filters which the signal has been through. The design undoes them."""
        self.sfreq = sfreq
        self.n_taps = n_taps
        self._response = response
        self.freqs = np.fft.fftfreq(1 << int(np.log2(8 * max(n_taps, sfreq))), 1 / sfreq)

    def typical(self, band: Edges) -> FloatArray:
        """A typical EEG spectrum (n_freqs,): it falls with frequency, and has peaks in the band and at alpha."""
        hertz = np.abs(self.freqs)
        rhythms = {((band[0] + band[1]) / 2, 0.375 * (band[1] - band[0])), (10.0, 1.5)}
        bumps = sum(3 * np.exp(-0.5 * ((hertz - centre) / width) ** 2) for centre, width in rhythms)
        return (1 + bumps) / (1 + hertz) ** 1.5 * np.abs(self._response(hertz)) ** 2

    def measured(self, segments: FloatArray) -> FloatArray:
        """The spectra (n_channels, n_freqs) of clean `segments` (n_segments, n_samples, n_channels)."""
        length = round(_SEGMENT_S * self.sfreq)
        each = [
            welch(one.T, nperseg=length, nfft=len(self.freqs), return_onesided=False, axis=1)[1] for one in segments
        ]
        return np.mean(each, axis=0)

    def _target(self, band: Edges) -> np.ndarray:
        """The ideal frequency response: the band's analytic signal, with the earlier filters undone."""
        front = self._response(np.abs(self.freqs))
        undone = front.conj() / np.maximum(np.abs(front) ** 2, 0.01)
        return 2 * (self.freqs > 0) * band_gain(self.freqs, band, self.sfreq) * undone

    def taps(self, spectrum: FloatArray, band: Edges, delays_s: Sequence[float]) -> np.ndarray:
        """The Wiener filters for `spectrum`, shape (len(delays_s), n_taps), newest sample first.

        A negative delay looks ahead. All keep the band's power.
        """
        target = self._target(band)
        level = np.average(spectrum, weights=np.abs(target) ** 2)
        spectrum = spectrum / level + _FLOOR
        late = np.exp(-2j * np.pi * np.outer(delays_s, self.freqs))
        wanted = np.fft.ifft(spectrum * target * late)[:, : self.n_taps]
        lagged = np.fft.ifft(spectrum).real[: self.n_taps] + _NO_DC
        taps = solve_toeplitz(lagged, wanted.T).T
        taps -= taps.mean(axis=1, keepdims=True)
        # A best guess shrinks towards 0, the more the further it looks. That would make the µV depend on the delay.
        kept = (taps.conj() * wanted).sum(axis=1).real / np.mean(spectrum * np.abs(target) ** 2)
        return taps / np.sqrt(np.maximum(kept, 1e-4))[:, None]

    def designed(self, band: Edges, delays_s: Sequence[float]) -> np.ndarray:
        """As `taps` for a typical spectrum, and exact for a sine in the middle of the band."""
        taps = self.taps(self.typical(band), band, delays_s)
        centre = (band[0] + band[1]) / 2
        gains = taps @ np.exp(-2j * np.pi * centre * np.arange(self.n_taps) / self.sfreq)
        wanted = 2 * np.exp(-2j * np.pi * centre * np.array(delays_s)) / self._response(np.array([centre]))
        return taps * (wanted / gains)[:, None]

    def lag_s(self, spectrum: FloatArray, band: Edges, taps: np.ndarray) -> float:
        """The lag at which the envelope will match the true one best. What is new in a burst cannot be foreseen."""
        shared = np.fft.ifft(spectrum * np.fft.fft(taps, len(self.freqs)) * self._target(band).conj())
        return float(np.abs(shared[: 2 * self.n_taps]).argmax() / self.sfreq)
