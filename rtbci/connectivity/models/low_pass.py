"""Noticing that an amplifier or an earlier program has low-passed the signal."""

import numpy as np

from rtbci.arrays import BoolArray, FloatArray

# Of the ratio of powers. The gap between the two keeps the verdict from flickering.
_EMPTY_BELOW = np.log(1e-3)
_FULL_ABOVE = np.log(3e-3)
_LENGTH = 256  # samples that are looked at
_CHANNELS = 8
_LOOKS_AVERAGED = 20


class LowPassDetector:
    """Compares the power at 80–95 % of Nyquist with that at 25–45 %. In EEG they differ about tenfold."""

    def __init__(self) -> None:
        self._log_ratio = 0.0
        self._looks = 0
        self.is_low_passed = False

    def update(self, samples: FloatArray, clean: BoolArray) -> None:
        newest = samples[-_LENGTH:, :: 1 + samples.shape[1] // _CHANNELS]
        if len(newest) < 32 or not clean[-_LENGTH:].all():
            return
        log_power = np.log((np.abs(np.fft.rfft(newest.T * np.blackman(len(newest)))) ** 2).sum(axis=0) + 1e-200)
        n_bins = len(log_power)
        top = log_power[int(0.8 * n_bins) : int(0.95 * n_bins)].mean()
        middle = log_power[int(0.25 * n_bins) : int(0.45 * n_bins)].mean()
        self._looks = min(self._looks + 1, _LOOKS_AVERAGED)
        self._log_ratio += (top - middle - self._log_ratio) / self._looks
        self.is_low_passed = bool(self._log_ratio < (_FULL_ABOVE if self.is_low_passed else _EMPTY_BELOW))
