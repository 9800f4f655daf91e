"""Blinks, muscle and movement of a real size, to add to EEG. Each is (n_samples, n_channels) in µV."""

import numpy as np

from rtbci.arrays import FloatArray

_EYES = np.array([0.0, 0.98, 0.2])  # their position, in head radii


def _near(positions: FloatArray, point: FloatArray, width: float) -> FloatArray:
    return 1 / (1 + (np.linalg.norm(positions - point, axis=1) / width) ** 2) ** 1.5


def blinks(
    n_samples: int, sfreq: float, positions: FloatArray, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Simulate blinks: about 15 a minute, of 100 to 250 µV on the forehead.

    Returns the samples (n_samples, n_channels), and the seconds at which the blinks peak.
    """
    peaks = np.cumsum(rng.uniform(1.5, 6.5, int(n_samples / sfreq) + 1))
    peaks = peaks[peaks < n_samples / sfreq - 1]
    course = np.zeros(n_samples)
    for peak in peaks:
        since = np.arange(n_samples) / sfreq - peak
        course += rng.uniform(100, 250) * np.exp(-0.5 * (since / np.where(since < 0, 0.045, 0.09)) ** 2)
    pattern = _near(positions, _EYES, 0.7)
    return np.outer(course, pattern / pattern.max()), peaks


def coloured(
    n_samples: int, n_courses: int, sfreq: float, hertz: FloatArray, density: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Coloured noises (n_samples, n_courses), independent and with an RMS of 1, with `density` at `hertz`."""
    gain = np.sqrt(np.interp(np.fft.rfftfreq(n_samples, 1 / sfreq), hertz, density, left=0, right=0))
    noise = np.fft.irfft(
        np.fft.rfft(rng.standard_normal((n_samples, n_courses)), axis=0) * gain[:, None], n_samples, axis=0
    )
    return noise / noise.std(axis=0)


def spread(courses: FloatArray, positions: FloatArray, rng: np.random.Generator, width: float = 0.8) -> FloatArray:
    """Project `courses` (n_samples, n_courses) onto the channels, each from a random place on the rim of the cap.

    The median channel has an RMS of 1.
    """
    angles = 2 * np.pi * rng.random(size=int(courses.shape[1]))
    rim = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(len(angles))])
    mixed = courses @ np.array([_near(positions, point, width) for point in rim])
    return mixed / np.median(mixed.std(axis=0))
