"""Finding and removing mains hum."""

import math
from functools import lru_cache
from typing import Literal

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.signal.filters import NOTCH_WIDTH_HZ, notch
from rtbci.signal.ring import RingBuffer

_NEIGHBOURS_HZ = np.array([-6.0, -5.0, -4.0, 4.0, 5.0, 6.0])  # offsets of the frequencies that a line is compared with
_PROMINENCE = 2.0  # the least power ratio of a line to its neighbours
_MAX_CHANNELS = 32  # of more channels, only a subset is searched for hum


class MainsNotch:
    """A notch at a given frequency, or at 50 or 60 Hz from the moment that one of them stands out."""

    def __init__(self, notch_hz: float | Literal["auto"], sfreq: float, n_channels: int) -> None:
        self._sfreq = sfreq
        self._candidates = [f for f in (50.0, 60.0) if notch_hz == "auto" and f < sfreq / 2 - NOTCH_WIDTH_HZ / 2]
        self.mains_hz = 0.0 if notch_hz == "auto" else notch_hz
        self.filter = notch(self.mains_hz, sfreq)
        self._recent = RingBuffer(round(sfreq) if self._candidates else 1, (n_channels,))
        self._prominence = np.zeros(len(self._candidates))
        self._looks = 0
        self._looked_at = 0

    def process(self, samples: FloatArray) -> FloatArray:
        """Filter `samples` (n_samples, n_channels), and keep them for the search for hum."""
        if self._candidates:
            self._recent.write(samples)
        return self.filter.process(samples)

    def review(self) -> bool:
        """Look for hum in the last second, twice a second at most. True if that turned the notch on."""
        if not self._candidates or self._recent.written - self._looked_at < 0.48 * self._sfreq:
            return False
        self._looked_at = self._recent.written
        recent = self._recent.newest(round(self._sfreq))
        channel_step = math.ceil(recent.shape[1] / _MAX_CHANNELS)
        watched = np.diff(recent[:, ::channel_step], axis=0)
        self._looks = min(self._looks + 1, 20)
        now = np.array([self._log_prominence(watched, f) for f in self._candidates])
        self._prominence += (now - self._prominence) / self._looks
        # Chance peaks shrink as looks and channels add up, so weak hum is found too, only later.
        chance = 5.0 / np.sqrt(self._looks * min(watched.shape[1], 4))
        if self._prominence.max() < max(np.log(_PROMINENCE), chance):
            return False
        self.mains_hz = self._candidates[int(self._prominence.argmax())]
        self._candidates = []
        self.filter = notch(self.mains_hz, self._sfreq)
        self.filter.process(recent)  # so that it does not start with a second of ringing
        return True

    def _log_prominence(self, samples: FloatArray, line_hz: float) -> float:
        """The log ratio of the power at `line_hz` to that beside it, averaged over channels."""
        power = ((_waves(line_hz, self._sfreq, len(samples)) @ samples) ** 2).sum(axis=0) + 1e-60
        # The louder side counts, so that the edge of an amplifier's low-pass is no peak.
        beside = np.maximum(power[1:4].mean(axis=0), power[4:].mean(axis=0))
        return float(np.log(power[0] / beside).mean())


@lru_cache(maxsize=16)
def _waves(line_hz: float, sfreq: float, length: int) -> FloatArray:
    """Tapered cosines and sines (2, n_freqs, length), of the line and then its neighbours."""
    phases = np.outer(np.append(line_hz, line_hz + _NEIGHBOURS_HZ), np.arange(length)) * (2 * np.pi / sfreq)
    return np.array([np.cos(phases), np.sin(phases)]) * np.hanning(length)
