"""The dominant pole of an AR model in a band: a rhythm's frequency and damping."""

import numpy as np

from rtbci.arrays import FloatArray


def dominant_pole(coefs: FloatArray, band_hz: tuple[float, float], sfreq: float) -> FloatArray:
    """Frequency in Hz and damping in 1/s, shape (..., 2), of the least damped pole in the band; 0 and 0 if it has none.

    `coefs` has shape (..., order). The rhythm's envelope falls as exp(−damping · t), so it grows if that is negative.
    """
    order = coefs.shape[-1]
    companion = np.zeros((*coefs.shape, order))
    companion[..., 0, :] = coefs
    companion[..., 1:, :-1] = np.eye(order - 1)
    poles = np.linalg.eigvals(companion)
    freqs = np.angle(poles) * sfreq / (2 * np.pi)
    radii = np.where((poles.imag > 0) & (band_hz[0] <= freqs) & (freqs < band_hz[1]), np.abs(poles), 0)
    best = radii.argmax(axis=-1, keepdims=True)
    radius = np.take_along_axis(radii, best, -1)
    damping = -sfreq * np.log(np.where(radius > 0, radius, 1))
    return np.where(radius > 0, np.concatenate([np.take_along_axis(freqs, best, -1), damping], -1), 0)
