"""Extended Infomax ICA, and the rejection of components that are not from the brain."""

import numpy as np
from scipy import signal, stats

from rtbci.arrays import BoolArray, FloatArray

_WEAKEST_DIRECTION = 1e-7  # as a share of the largest eigenvalue; a weaker one does not count for the rank
_MIN_KEPT = 2  # sources
_BURSTY_KURTOSIS = 15.0
_FOCAL_SHARE = 0.9  # of a source's squared scalp pattern, on one electrode
_FOCAL_NEEDS_CHANNELS = 16
_FOREHEAD = 0.75  # an electrode further to the front is frontal, in head radii
_EYE_RATIO = 5.0  # of a source's mean share on the frontal electrodes to that on the others
_RHYTHMS_HZ = (8, 20)
_MUSCLE_HZ = (30, 45)


def infomax_unmixing(samples: FloatArray) -> FloatArray:
    """Rows (n_sources, n_channels) that give sources of unit variance. There are as many as `samples` has rank."""
    from mne.preprocessing import infomax

    centred = samples - samples.mean(axis=0)
    strengths, axes = np.linalg.eigh(centred.T @ centred / len(centred))
    is_real = strengths > _WEAKEST_DIRECTION * strengths[-1]
    unmixing = (axes[:, is_real] / np.sqrt(strengths[is_real])).T
    if len(unmixing) > 1:
        # It stops where EEGLAB's does. MNE's default takes several times as long to change nothing that matters.
        rotation = infomax(centred @ unmixing.T, extended=True, w_change=1e-6, ext_blocks=5, rng=0, verbose="error")
        unmixing = rotation @ unmixing
    return unmixing / (centred @ unmixing.T).std(axis=0)[:, None]


def find_artifacts(windows: FloatArray, unmixing: FloatArray, sfreq: float, positions: FloatArray) -> BoolArray:
    """Which sources of the unfiltered `windows` are bursts, one loose electrode, the eyes, or muscle.

    Like ADJUST (Mognon et al.), it looks at each source's course and scalp pattern, but by fixed limits.
    """
    sources = windows @ unmixing.T
    shares = np.linalg.pinv(unmixing) ** 2
    shares /= shares.sum(axis=0)
    # Each sign is a ratio to its limit, so that the least suspect sources can be told.
    signs = [stats.kurtosis(sources.reshape(-1, len(unmixing))) / _BURSTY_KURTOSIS]
    if len(shares) >= _FOCAL_NEEDS_CHANNELS:  # on a sparse cap, brain sources are focal too
        signs.append(shares.max(axis=0) / _FOCAL_SHARE)
    is_frontal = positions[:, 1] > _FOREHEAD
    if 0 < is_frontal.sum() < len(shares):
        signs.append(shares[is_frontal].mean(axis=0) / (_EYE_RATIO * shares[~is_frontal].mean(axis=0)))
    if sfreq >= 2 * _MUSCLE_HZ[1]:
        freqs, power = signal.welch(sources, sfreq, nperseg=min(round(sfreq / 2), sources.shape[1]), axis=1)
        slow, fast = (
            power[:, (low <= freqs) & (freqs < high)].mean(axis=(0, 1)) for low, high in (_RHYTHMS_HZ, _MUSCLE_HZ)
        )
        signs.append(fast / slow)
    suspicion = np.max(signs, axis=0)
    return suspicion > max(1.0, np.sort(suspicion)[:_MIN_KEPT][-1])
