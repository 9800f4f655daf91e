"""Estimates the individual alpha peak frequency."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks, periodogram
from scipy.stats import siegelslopes

from rtbci.arrays import FloatArray

_SEARCH_HZ = (7.0, 13.5)
_BACKGROUND_HZ = ((2.5, 6.0), (15.0, 35.0))  # the power law is fitted in these ranges
_STEP_HZ = 0.05  # of the zero-padded spectrum
_SMOOTHING_HZ = 0.5  # SD of the Gaussian that smooths it
_MIN_RISE = np.log(2.0)  # log power over the background
_CHANCE_RISE = 3.3  # over the root of the seconds; noise alone seldom rises further


def alpha_peak_hz(segments: FloatArray, sfreq: float, seconds: float) -> float | None:
    """The frequency of the highest alpha peak over a power-law background.

    `segments` (n_segments, n_samples, n_channels) cover `seconds`. None if no peak doubles the background, or if chance
    could explain it.
    """
    spectra = [periodogram(one, sfreq, "hann", round(sfreq / _STEP_HZ), axis=0) for one in segments]
    freqs = spectra[0][0][1:]
    power = np.mean([density[1:] for _, density in spectra], axis=0)
    beside = np.any([(low <= freqs) & (freqs <= min(high, 0.4 * sfreq)) for low, high in _BACKGROUND_HZ], axis=0)
    power = (power / (power[beside].mean(axis=0) + 1e-30)).mean(axis=1) + 1e-30
    # Evenly along the logarithm, or the many high bins would outvote the low ones.
    bins = np.unique(np.searchsorted(freqs, np.geomspace(2.5, freqs[beside][-1], 60)).clip(max=len(freqs) - 1))
    bins = bins[beside[bins]]
    slope, intercept = siegelslopes(np.log(power[bins]), np.log(freqs[bins]))
    rise = np.log(gaussian_filter1d(power / np.exp(intercept) / freqs**slope, _SMOOTHING_HZ / _STEP_HZ))
    min_rise = max(_MIN_RISE, _CHANCE_RISE / np.sqrt(seconds))
    peaks = find_peaks(rise, height=min_rise, prominence=min_rise / 2)[0]
    peaks = peaks[(_SEARCH_HZ[0] <= freqs[peaks]) & (freqs[peaks] <= _SEARCH_HZ[1])]
    return round(float(freqs[peaks[rise[peaks].argmax()]]), 2) if len(peaks) else None
