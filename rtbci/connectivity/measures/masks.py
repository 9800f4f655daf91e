"""Weights that keep the samples which are not clean out of a spectrum."""

from functools import cached_property, lru_cache

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, IntArray
from rtbci.connectivity.devices import Array, Device

_RAMP_S = 0.1
_LONGEST_SEGMENT_S = 1.0


def taper_for(clean: BoolArray, sfreq: float) -> FloatArray:
    """1, but falling smoothly to 0 at the window's ends and at each stretch that is not clean."""
    at = np.arange(len(clean))
    since = at - np.maximum.accumulate(np.where(clean, -1, at))
    until = np.minimum.accumulate(np.where(clean, len(clean), at)[::-1])[::-1] - at
    ramp = min(_RAMP_S * sfreq, len(clean) / 4)
    return np.sin(np.pi / 2 * np.minimum(np.minimum(since, until) / ramp, 1)) ** 2


class Masks:
    """The weights for one pattern of `clean` samples, on a device. Each is made when it is first needed."""

    def __init__(self, device: Device, clean: BoolArray, sfreq: float, segments: IntArray | None = None) -> None:
        """`segments` are the rows (n_segments, length) of each segment. By default they are Welch's."""
        self._device = device
        self._clean = clean
        self._sfreq = sfreq
        self._segments = _welch_rows(clean, sfreq) if segments is None else segments

    @cached_property
    def mean(self) -> Array:
        """Times the signals, this gives the mean of their clean samples."""
        return self._device.upload(self._clean / self._clean.sum())

    @cached_property
    def taper(self) -> Array:
        """Shape (n_samples, 1)."""
        return self._device.upload(taper_for(self._clean, self._sfreq)[:, None])

    @cached_property
    def segment_rows(self) -> Array:
        """Shape (length, n_segments)."""
        return self._device.upload(self._segments.T.copy())

    @cached_property
    def segment_windows(self) -> Array:
        """Hann windows with holes, shape (length, n_segments, 1)."""
        windows = np.hanning(self._segments.shape[1]) * self._clean[self._segments]
        return self._device.upload(windows.T[:, :, None].copy())


def masks_for(device: Device, clean: BoolArray, sfreq: float) -> Masks:
    """Most windows are wholly clean, and share their masks."""
    return _all_clean(device, len(clean), sfreq) if clean.all() else Masks(device, clean, sfreq)


@lru_cache(maxsize=32)
def _all_clean(device: Device, length: int, sfreq: float) -> Masks:
    return Masks(device, np.ones(length, bool), sfreq)


def _welch_rows(clean: BoolArray, sfreq: float) -> IntArray:
    """Segments of a quarter of the window or 1 s, half overlapping: the clean ones, but at least two."""
    length = min(max(4, min(len(clean) // 4, round(_LONGEST_SEGMENT_S * sfreq))), len(clean))
    rows = np.arange(len(clean) - length, -1, -(length // 2))[:, None] + np.arange(length)
    share = clean[rows].mean(axis=1)
    return rows[share >= np.sort(share)[-2:][0]]
