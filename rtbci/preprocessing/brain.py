"""Detects input that is no EEG: repeated samples, a square test signal, mains hum alone, or a flat spectrum."""

from collections import deque

import numpy as np
from scipy.ndimage import uniform_filter1d

from rtbci.arrays import BoolArray, FloatArray, brief_kernel, median
from rtbci.signal.ring import RingBuffer

_MAX_CHANNELS = 16  # that are watched, spread evenly over the input
_REPEAT_S = 0.125  # the stretch that must recur exactly to count as a repeat
_MIN_REPEATED = 24  # samples in that stretch, at a low rate
_SQUARE_S = 4.0  # the stretch that is tested for a square wave
_SQUARE_POINTS = 400  # it is thinned to at most so many samples
_EEG_HZ = (2, 35)  # the band whose spectrum is judged
_FLAT_BLOCKS = 32  # the most one-second spectra that are averaged
_HUM_SHARE = 0.8  # of all power; above it, a flat spectrum is reported as mains hum
# The signal is hum alone if the mains has this many times the EEG band's power, and that band's RMS is below this.
_HUM_ALONE = 1e4
_QUIET_UV = 0.5

REPEATS = "The amplifier keeps repeating the same samples. Restart it, or its program."
SQUARE = "The signal is a square wave, as an amplifier's test signal is. Switch it to EEG."
MAINS = "The signal is mains hum alone. Check that the cap is on, and that ground and reference are connected."
FLAT = (
    "The spectrum is flat, like noise with no head. Check that the cap is on and plugged in, and that the "
    "participant is relaxed."
)


class BrainCheck:
    """Checks that the input looks like EEG, on a few of the good channels and before any filter."""

    def __init__(self, n_channels: int, sfreq: float, longest_loop_s: float) -> None:
        self.watched = np.unique(np.linspace(0, n_channels - 1, _MAX_CHANNELS).round().astype(int))
        self._sfreq = sfreq
        self._repeat = max(round(_REPEAT_S * sfreq), _MIN_REPEATED)
        self._recent = RingBuffer(round(longest_loop_s * sfreq) + self._repeat, (len(self.watched),))
        self._spectra: deque[FloatArray] = deque(maxlen=_FLAT_BLOCKS)
        self._is_flat = False
        self._second = round(sfreq)
        self._taper = np.hanning(self._second + 2)[1:-1, None]
        self._slope = np.linspace(-1, 1, self._second)[:, None]
        self._band = slice(_EEG_HZ[0], min(_EEG_HZ[1], int(0.4 * sfreq)) + 1)

    def add(self, samples: FloatArray) -> None:
        """Store raw `samples` of the `watched` channels, shape (n_samples, n_watched)."""
        self._recent.write(samples)

    def verdict(self, good: BoolArray) -> str:
        """A message that says what is wrong, or "" if nothing is. `good` is a mask over all channels."""
        good = good[self.watched]
        if not good.any() or len(self._recent) < self._second:
            return ""
        recent = self._recent.newest(len(self._recent))
        sign = self._spectral_sign(recent[-self._second :, good])
        if sign == MAINS:
            return sign
        span = round(_SQUARE_S * self._sfreq)
        if _is_square(recent[-span :: 1 + span // _SQUARE_POINTS, good]):
            return SQUARE
        fewest = min(good.sum() // 2 + 1, max(3, good.sum() // 4))  # an amplifier of several boards may lose only one
        return REPEATS if _repeats(recent, self._repeat, good).sum() >= fewest else sign

    def _spectral_sign(self, second: FloatArray) -> str:
        """`MAINS`, `FLAT` or "", from the last second, shape (n_samples, n_channels)."""
        second = second - second.mean(axis=0)
        second -= self._slope * (self._slope * second).sum(axis=0) / (self._slope**2).sum()
        power = np.abs(np.fft.rfft(second * self._taper, axis=0)) ** 2 * 2 / (self._second * (self._taper**2).sum())
        inside = power[self._band] + 1e-300
        hum = median(power[49:52].sum(axis=0) + power[59:62].sum(axis=0))
        eeg = median(inside.sum(axis=0))
        if hum > _HUM_ALONE * eeg and eeg < _QUIET_UV**2:
            return MAINS
        if len(inside) < 20:
            return ""  # too slow a rate to tell
        self._spectra.append(uniform_filter1d((inside / median(inside)).mean(axis=1), 3))
        self._is_flat = self._is_spectrum_flat(second.shape[1])
        if not self._is_flat:
            return ""
        return MAINS if hum > _HUM_SHARE * median(power.sum(axis=0)) else FLAT

    def _is_spectrum_flat(self, n_channels: int) -> bool:
        """Whether the mean of the last few spectra is flat.

        A second of real EEG can be almost flat too, so few channels make the verdict wait for a longer mean.
        """
        spectra = np.array(self._spectra)
        # By the number of spectra that are averaged, the `_relief` below which their mean is flat.
        limits = {1: 1.4 if n_channels >= 8 else 0.0, 8: 1.25, 16: 1 + 0.75 / n_channels**0.5, _FLAT_BLOCKS: 1.55}
        if self._is_flat:  # until there is a clear sign of a brain
            limits[min(8, len(spectra))] = 2.0
        return any(_relief(spectra[-n:].mean(axis=0)) < limit for n, limit in limits.items() if n <= len(spectra))


def _relief(spectrum: FloatArray) -> float:
    """How far a spectrum is from flat, which gives 1.

    It is the height of the peak over the median, or the fall from 2-12 Hz to 20-30 Hz if that is larger.
    """
    return max(spectrum.max() / median(spectrum), spectrum[:11].mean() / spectrum[-16:-5].mean())


def _is_square(samples: FloatArray) -> bool:
    """Whether most channels keep to two levels, and change between them repeatedly."""
    ordered = np.sort(samples, axis=0)
    low, high = ordered[len(ordered) // 10], ordered[-1 - len(ordered) // 10]
    level = (samples - low) / (high - low + 1e-300)
    is_between = (level > 0.2) & (level < 0.8)
    n_changes = np.count_nonzero(np.diff(level > 0.5, axis=0), axis=0)
    return bool(np.mean((is_between.mean(axis=0) < 0.12) & (n_changes >= 3)) > 0.5)


@brief_kernel
def _repeats(recent: FloatArray, length: int, good: BoolArray) -> BoolArray:
    # Whether each channel's last `length` samples occur earlier too, bit for bit. A flat stretch does not count.
    found = np.zeros(len(good), np.bool_)
    end = len(recent)
    for c in range(len(good)):
        n_changes = 0
        for t in range(max(end - length, 0) + 1, end):
            n_changes += recent[t, c] != recent[t - 1, c]
        for period in range(2, end - length + 1 if good[c] and n_changes > length // 4 else 0):
            same = 0
            while same < length and recent[end - 1 - same, c] == recent[end - 1 - same - period, c]:
                same += 1
            if same == length:
                found[c] = True
                break
    return found
