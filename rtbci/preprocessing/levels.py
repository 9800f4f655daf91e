"""How much noise and mains hum each electrode has, for the operator's check."""

import numpy as np
from scipy.signal import periodogram

from rtbci.arrays import FloatArray

_NOISE_HZ = 25.0, 45.0  # above the rhythms, so that a strong alpha or a blink is no fault
_MAINS_HZ = (50.0, 60.0)
_MAINS_WIDTH_HZ = 2.0


def noise_and_hum(raw: FloatArray, sfreq: float) -> FloatArray:
    """The noise and the hum in µV RMS, shape (2, n_channels), from about a second of unfiltered samples."""
    hertz, density = periodogram(raw, sfreq, "hann", detrend="linear", axis=0)
    noise = density[(_NOISE_HZ[0] <= hertz) & (hertz <= _NOISE_HZ[1])].sum(axis=0)
    hum = np.max([density[np.abs(hertz - mains) <= _MAINS_WIDTH_HZ].sum(axis=0) for mains in _MAINS_HZ], axis=0)
    return np.sqrt(hertz[1] * np.array([noise, hum]))
