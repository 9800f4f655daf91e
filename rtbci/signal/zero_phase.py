"""Zero-phase filters for a whole stretch of signal. They run forwards and backwards, and so delay nothing."""

import numpy as np
from scipy.signal import butter, sosfiltfilt

from rtbci.arrays import FloatArray
from rtbci.signal.filters import mains_lines, notch

_PADDING_PERIODS = 1.5  # of a high-pass's cut-off, mirrored at each end
_LEAD_IN_S = 2.0  # twelve time constants of the notch
_HUM_FITTED_S = 0.5  # the hum's amplitude and phase are fitted on this much of the signal's edge


def high_passed(samples: FloatArray, cutoff_hz: float, sfreq: float) -> FloatArray:
    """High-pass `samples` (n_samples, n_channels) with a second-order Butterworth, both ways. 0 Hz turns it off."""
    if not cutoff_hz:
        return samples
    sections = butter(2, cutoff_hz, "highpass", fs=sfreq, output="sos")
    n_mirrored = round(_PADDING_PERIODS / cutoff_hz * sfreq)
    filtered = np.empty(samples.shape, samples.dtype)
    for channel, values in enumerate(samples.T):  # one at a time, as the padding can be far longer than the samples
        padded = np.pad(values - values.mean(), n_mirrored, mode="symmetric")
        filtered[:, channel] = sosfiltfilt(sections, padded, padlen=0)[n_mirrored:-n_mirrored]
    return filtered


def without_hum(samples: FloatArray, mains_hz: float, sfreq: float) -> FloatArray:
    """Notch out the mains from `samples` (n_samples, n_channels), both ways, with no ringing at either end."""
    sections = notch(mains_hz, sfreq).sos
    if not len(sections):
        return samples
    before = lead_in(samples, mains_hz, sfreq)
    after = lead_in(samples[::-1], mains_hz, sfreq)[::-1]
    return sosfiltfilt(sections, np.concatenate([before, samples, after]), axis=0, padlen=0)[len(before) : -len(after)]


def lead_in(samples: FloatArray, mains_hz: float, sfreq: float) -> FloatArray:
    """Padding to put before `samples`: their mirror image, but with the hum fading in, in its true phase."""
    length = round(_LEAD_IN_S * sfreq)
    first = samples[:length]
    times = np.arange(-length, len(first))[:, None] / sfreq
    phases = 2 * np.pi * times * mains_lines(mains_hz, sfreq)
    waves = np.hstack([np.cos(phases), np.sin(phases)])
    waves = np.hstack([waves, times * waves])  # the mains are never exactly at their frequency, so the phase drifts
    fitted = first[: round(_HUM_FITTED_S * sfreq)]
    hum = waves @ np.linalg.lstsq(waves[length : length + len(fitted)], fitted - fitted.mean(axis=0), rcond=1e-3)[0]
    mirrored = np.pad(first - hum[length:], ((length, 0), (0, 0)), mode="symmetric")[:length]
    fading = np.sin(np.pi / 2 * np.minimum(2 * np.arange(length) / length, 1)) ** 2
    return mirrored + fading[:, None] * hum[:length]
