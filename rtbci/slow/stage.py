"""The slow potential at one electrode with the eyes' share taken out, and the eyes' own."""

import re
from typing import Self

import numpy as np
from scipy.signal import periodogram

from rtbci.channels.places import Places
from rtbci.errors import Problem
from rtbci.signal.events import BaselineEnded, Event, ReviewDue
from rtbci.signal.filters import butterworth
from rtbci.signal.ring import RingBuffer
from rtbci.signal.stage import Setup, Snapshot, Stage
from rtbci.signal.streams import BAD, Blocks, Chunk, Origin, Stream
from rtbci.slow.settings import SlowSettings

_EARS, _FOREHEAD = re.compile(r"[AM][12]|TP(9|10)", re.I), re.compile(r"Fp[12z]|AF[78]", re.I)
_LOWPASS_HZ, _HIGHEST_HIGHPASS_HZ, _BLINK_UV = 2.0, 0.05, 50.0
_USUAL_SHARE, _USUAL_WEIGHT = 0.15, 500.0  # of the forehead's potential at Cz; in µV² s, which is about one blink
_CHECKED_S, _CHECK_SFREQ, _LEAST_SLOW_RATIO = 50, 4, 1.5


class SlowPotential(Stage):
    def __init__(self, settings: SlowSettings, setup: Setup) -> None:
        places, self._sfreq, names = Places(setup.signal), setup.signal.sfreq, setup.signal.ch_names
        own = places.find(settings.channel, "slow.channel")
        ears, eyes = ([i for i, name in enumerate(names) if kind.fullmatch(name)] for kind in (_EARS, _FOREHEAD))
        self._weights, self._notices = np.zeros((len(names), 2)), places.notices
        for column, rows in enumerate((own, eyes)):
            self._weights[rows, column] += 1 / max(len(rows), 1)
            self._weights[ears, column] -= bool(rows) / max(len(ears), 1)
        self._lowpass, self._quick = (butterworth(2, low, _LOWPASS_HZ, self._sfreq) for low in (0, 0.5))
        behind = {"potential": [names[i] for i in own + ears], "eyes": [names[i] for i in eyes]}
        origin = Origin(self._lowpass.delay_s(0.1, self._sfreq), behind)
        self.streams = {
            "slow": Stream.labelled("slow", list(behind), unit="microvolts", sfreq=self._sfreq, origin=origin)
        }
        self._sums, self._share = _USUAL_WEIGHT * np.array([_USUAL_SHARE, 1]), _USUAL_SHARE
        self._offset, self._eyes, self._is_fixed, self._problems = 0.0, 0.0, False, []
        self._recent = RingBuffer(round(_CHECKED_S * self._sfreq))
        if setup.config.preprocess.highpass_hz > _HIGHEST_HIGHPASS_HZ:
            self._problems.append("preprocess.highpass_hz removes slow potentials. Set it to 0.")
        if not eyes:
            self._problems.append("No electrode is above the eyes, so eye movements can earn reward. Add Fp1 or Fp2.")

    @classmethod
    def build(cls, settings: SlowSettings, setup: Setup) -> Self:
        return cls(settings, setup)

    def on(self, event: Event) -> None:
        if isinstance(event, BaselineEnded):
            self._is_fixed = True
        elif isinstance(event, ReviewDue) and not self._is_fixed:
            share = float(np.clip(self._sums[0] / self._sums[1], 0, 0.6))
            self._offset, self._share = self._offset + (share - self._share) * self._eyes, share  # with no step

    def process(self, chunk: Chunk) -> Blocks:
        if chunk.starts_segment:
            self._lowpass.reset()
            self._quick.reset()
        pair = chunk.samples @ self._weights
        slow, quick = self._lowpass.process(pair), self._quick.process(pair)
        blinks = quick[np.abs(quick[:, 1]) > _BLINK_UV]
        self._sums, self._eyes = self._sums + blinks[:, 1] @ blinks / self._sfreq, slow[-1, 1]
        slow[:, 0] += self._offset - self._share * slow[:, 1]
        self._recent.write(slow[:, 0])
        return {"slow": self.streams["slow"].block(chunk.times, slow, chunk.flags & BAD == 0)}

    def _lacks_slow_waves(self) -> bool:
        """EEG grows towards low frequencies, unless a high-pass has been there."""
        if len(self._recent) < (count := round(_CHECKED_S * self._sfreq)):
            return False
        stride = round(self._sfreq / _CHECK_SFREQ)
        freqs, power = periodogram(self._recent.newest(count)[::stride], self._sfreq / stride, "hann", detrend="linear")
        lowest, usual = (power[(low <= freqs) & (freqs <= high)].mean() for low, high in ((0.015, 0.07), (0.3, 1)))
        return bool(lowest < _LEAST_SLOW_RATIO * usual)

    def status(self) -> Snapshot:
        filtered = "The signal holds no slow potentials. Turn off the amplifier's high-pass, or use a DC amplifier."
        return Snapshot({}, list(map(Problem, self._problems + [filtered] * self._lacks_slow_waves())), self._notices)
