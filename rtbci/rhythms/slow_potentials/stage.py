"""The slow cortical potential at one electrode, corrected for eye movements, and the potential of the eyes."""

import re
from typing import Self

import numpy as np
from scipy.signal import periodogram

from rtbci.errors import Problem
from rtbci.rhythms.slow_potentials.settings import SlowSettings
from rtbci.signal.channels.places import Places
from rtbci.signal.events import BaselineEnded, Event, ReviewDue
from rtbci.signal.filters import butterworth
from rtbci.signal.ring import RingBuffer
from rtbci.signal.stage import Setup, Snapshot, Stage
from rtbci.signal.streams import BAD, Blocks, Chunk, Origin, Stream

_EARS = re.compile(r"[AM][12]|TP(9|10)", re.I)
_FOREHEAD = re.compile(r"Fp[12z]|AF[78]", re.I)
_LOWPASS_HZ = 2.0
_MAX_HIGHPASS_HZ = 0.05
_BLINK_UV = 50.0  # at the forehead; larger samples are used to fit the eyes' share
_USUAL_SHARE = 0.15  # of the forehead's potential that reaches Cz; the fit starts from this
_USUAL_WEIGHT = 500.0  # of that start, in µV² s, which is about one blink
_CHECKED_S = 50  # of signal in which slow waves are looked for
_CHECK_SFREQ = 4  # Hz, to which that signal is decimated
_MIN_SLOW_RATIO = 1.5  # of the power at 0.015–0.07 Hz to that at 0.3–1 Hz


class SlowPotential(Stage):
    """Publishes the slow cortical potential and the forehead's potential, both low-passed.

    The share of the forehead's potential that reaches the electrode is regressed on blinks until the baseline ends, and
    is subtracted.
    """

    def __init__(self, settings: SlowSettings, setup: Setup) -> None:
        places = Places(setup.signal)
        self._sfreq = setup.signal.sfreq
        names = setup.signal.ch_names
        own = places.find(settings.channel, "slow.channel")
        ears = [i for i, name in enumerate(names) if _EARS.fullmatch(name)]
        eyes = [i for i, name in enumerate(names) if _FOREHEAD.fullmatch(name)]
        self._weights = np.zeros((len(names), 2))
        self._notices = places.notices
        for column, rows in enumerate((own, eyes)):
            self._weights[rows, column] += 1 / max(len(rows), 1)
            if rows:
                self._weights[ears, column] -= 1 / max(len(ears), 1)
        self._lowpass = butterworth(2, 0, _LOWPASS_HZ, self._sfreq)
        self._blink_band = butterworth(2, 0.5, _LOWPASS_HZ, self._sfreq)
        behind = {"potential": [names[i] for i in own + ears], "eyes": [names[i] for i in eyes]}
        origin = Origin(self._lowpass.delay_s(0.1, self._sfreq), behind)
        self.streams = {
            "slow": Stream.labelled("slow", list(behind), unit="microvolts", sfreq=self._sfreq, origin=origin)
        }
        self._sums = _USUAL_WEIGHT * np.array([_USUAL_SHARE, 1])
        self._share = _USUAL_SHARE
        self._offset = 0.0
        self._eyes = 0.0
        self._is_fixed = False
        self._problems = []
        self._recent = RingBuffer(round(_CHECKED_S * self._sfreq))
        if setup.config.preprocess.highpass_hz > _MAX_HIGHPASS_HZ:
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
            self._offset += (share - self._share) * self._eyes  # so that the new share makes no step in the output
            self._share = share

    def process(self, chunk: Chunk) -> Blocks:
        if chunk.starts_segment:
            self._lowpass.reset()
            self._blink_band.reset()
        pair = chunk.samples @ self._weights
        slow = self._lowpass.process(pair)
        blink_band = self._blink_band.process(pair)
        blinks = blink_band[np.abs(blink_band[:, 1]) > _BLINK_UV]
        self._sums = self._sums + blinks[:, 1] @ blinks / self._sfreq
        self._eyes = slow[-1, 1]
        slow[:, 0] += self._offset - self._share * slow[:, 1]
        self._recent.write(slow[:, 0])
        return {"slow": self.streams["slow"].block(chunk.times, slow, chunk.flags & BAD == 0)}

    def _lacks_slow_waves(self) -> bool:
        """True if the signal seems to have been high-passed.

        EEG grows towards low frequencies, unless a high-pass has been there.
        """
        count = round(_CHECKED_S * self._sfreq)
        if len(self._recent) < count:
            return False
        stride = round(self._sfreq / _CHECK_SFREQ)
        freqs, power = periodogram(self._recent.newest(count)[::stride], self._sfreq / stride, "hann", detrend="linear")
        lowest, usual = (power[(low <= freqs) & (freqs <= high)].mean() for low, high in ((0.015, 0.07), (0.3, 1)))
        return bool(lowest < _MIN_SLOW_RATIO * usual)

    def status(self) -> Snapshot:
        texts = list(self._problems)
        if self._lacks_slow_waves():
            texts.append(
                "The signal holds no slow potentials. Turn off the amplifier's high-pass, or use a DC amplifier."
            )
        return Snapshot({}, [Problem(text) for text in texts], self._notices)
