"""Signals whose rhythms change in a known way."""

import numpy as np
from scipy.signal import lfilter

from rtbci.arrays import FloatArray


def autoregress(coefs: FloatArray, noise: FloatArray) -> FloatArray:
    """Simulate y(t) = a(t)·[y(t−1) … y(t−p)] + noise(t), starting from zeros.

    `coefs` has shape (n_samples, order), and `noise` and the result (n_samples, n_channels).
    """
    order = coefs.shape[1]
    samples = np.vstack([np.zeros((order, noise.shape[1])), noise])
    for t, row in enumerate(coefs):
        samples[t + order] += row[::-1] @ samples[t : t + order]
    return samples[order:]


def rhythm(
    freqs_hz: FloatArray,
    sfreq: float,
    n_channels: int,
    rng: np.random.Generator,
    amplitude_uv: float | FloatArray = 10.0,
    damping: float = 2.0,
    background_uv: float = 5.0,
) -> FloatArray:
    """A noise-driven resonance over a background that falls with frequency, shape (n_samples, n_channels).

    `freqs_hz` has a value for each sample, as may `amplitude_uv`, which is an RMS. `damping` is in 1/s.
    """
    radius = np.exp(-damping / sfreq)
    cosine = np.cos(2 * np.pi * freqs_hz / sfreq)
    a1 = 2 * radius * cosine
    a2 = np.full(len(freqs_hz), -(radius**2))
    unit_drive = np.sqrt((1 + a2) * ((1 - a2) ** 2 - a1**2) / (1 - a2))
    drive, white = rng.standard_normal((2, len(freqs_hz), n_channels))
    resonance = autoregress(np.column_stack([a1, a2]), unit_drive[:, None] * drive)
    pole = np.exp(-2 * np.pi * 4.0 / sfreq)
    background = lfilter([np.sqrt(1 - pole**2)], [1, -pole], white, axis=0)
    return np.reshape(amplitude_uv, (-1, 1)) * resonance + background_uv * background
