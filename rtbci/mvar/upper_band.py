"""Noticing that an amplifier or an earlier program has low-passed the signal."""

import numpy as np

from rtbci.signal.windows import Window

_EMPTY_BELOW, _FULL_ABOVE = np.log(1e-3), np.log(3e-3)
_LENGTH, _CHANNELS = 256, 8


class UpperBand:
    """Compares the power at 80–95 % of Nyquist with that at 25–45 %. In EEG they differ about tenfold."""

    def __init__(self) -> None:
        self._log_ratio = 0.0
        self._looks = 0
        self.is_empty = False

    def update(self, window: Window) -> None:
        samples = window.samples[-_LENGTH:, :: 1 + window.samples.shape[1] // _CHANNELS]
        if len(samples) < 32 or not window.clean[-_LENGTH:].all():
            return
        power = (np.abs(np.fft.rfft(samples.T * np.blackman(len(samples)))) ** 2).sum(axis=0) + 1e-200
        top, middle = (power[int(a * len(power)) : int(b * len(power))] for a, b in ((0.8, 0.95), (0.25, 0.45)))
        self._looks = min(self._looks + 1, 20)
        self._log_ratio += (np.log(top).mean() - np.log(middle).mean() - self._log_ratio) / self._looks
        self.is_empty = bool(self._log_ratio < (_FULL_ABOVE if self.is_empty else _EMPTY_BELOW))
