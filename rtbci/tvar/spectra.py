"""Spectra, band power and event-related (de)synchronisation from tracked coefficients."""

from collections.abc import Mapping

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, brief_kernel
from rtbci.signal.bands import Bands

_BINS_PER_HZ = 8
_MAX_BINS = 4096
_MAX_RATIO = 1e4  # to the baseline's power, at which ERS is clipped
_MAX_POWER_MISMATCH = 1.5  # the factor by which the spectrum's total may differ from the signal's power


class ModelPower:
    """The AR spectrum σ² / |1 − Σ aₖe^(−iωk)|², integrated over bands.

    Its height leaps a thousandfold whenever a tracked pole brushes the unit circle. So the spectrum is rescaled
    where its total would be far from the power that the signal has.
    """

    def __init__(self, edges_hz: Mapping[str, tuple[float, float]], order: int, sfreq: float) -> None:
        self.bands = Bands(edges_hz, sfreq, min(round(_BINS_PER_HZ * sfreq / 2), _MAX_BINS))
        phases = self.bands.phases(order).T
        self._cos, self._sin = np.ascontiguousarray([np.cos(phases), np.sin(phases)])
        self._sums = np.vstack([self.bands.weights > 0, np.ones(len(self.bands.freqs))]).T
        self._sums[0] /= 2  # 0 Hz has no negative twin
        self._sums = np.ascontiguousarray(self._sums.T / self._sums[:, -1].sum())

    def __call__(self, coefs: FloatArray, noise: FloatArray, power: FloatArray) -> FloatArray:
        """Band power (..., n_bands), from `coefs` (..., order) and the recent means of e² and y², of shape (...)."""
        rows = coefs.reshape(-1, coefs.shape[-1])
        sums = _band_sums(np.ascontiguousarray(rows), self._cos, self._sin, self._sums)
        matching = power.ravel() / sums[:, -1]
        scale = np.clip(noise.ravel(), matching / _MAX_POWER_MISMATCH, matching * _MAX_POWER_MISMATCH)
        return (scale[:, None] * sums[:, :-1]).reshape(*coefs.shape[:-1], len(self.bands.names))


@brief_kernel
def _band_sums(coefs: FloatArray, cos: FloatArray, sin: FloatArray, weights: FloatArray) -> FloatArray:
    # Σ_f weights[band, f] / |1 − Σ aₖe^(−iωk)|² for each row. Bins are innermost, to vectorise.
    n_bins = cos.shape[1]
    sums = np.empty((len(coefs), len(weights)))
    real = np.empty(n_bins)
    imag = np.empty(n_bins)
    for row in range(len(coefs)):
        real[:] = 1
        imag[:] = 0
        for lag in range(len(cos)):
            a = coefs[row, lag]
            for f in range(n_bins):
                real[f] -= a * cos[lag, f]
                imag[f] += a * sin[lag, f]
        for f in range(n_bins):
            real[f] = 1 / (real[f] ** 2 + imag[f] ** 2 + 1e-30)
        for band in range(len(weights)):
            total = 0.0
            for f in range(n_bins):
                total += weights[band, f] * real[f]
            sums[row, band] = total
    return sums


class Erd:
    """Power as a change in per cent from its mean over a baseline: negative is ERD, positive is ERS.

    The baseline is the `n_baseline` clean samples that follow the first `n_settling`.
    """

    def __init__(self, n_settling: int, n_baseline: int) -> None:
        self._n_settling = n_settling
        self._n_baseline = n_baseline
        self._n_clean = 0
        self._baseline: FloatArray | float = 0.0

    def process(self, power: FloatArray, is_clean: BoolArray) -> FloatArray:
        """ERD in per cent for the rows of `power` (n_samples, n_values) that follow the baseline, and no others."""
        position = self._n_clean + np.cumsum(is_clean) - is_clean - self._n_settling
        self._n_clean += int(is_clean.sum())
        is_after = position >= self._n_baseline
        self._baseline = self._baseline + power[is_clean & (position >= 0) & ~is_after].sum(axis=0) / self._n_baseline
        was_silent = self._baseline < 1e-100
        ratio = np.where(was_silent, 1, power[is_after] / np.where(was_silent, 1, self._baseline))
        return 100 * (np.minimum(ratio, _MAX_RATIO) - 1)
