"""What an event-related analysis asks for, and the form of each measure."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtbci.arrays import BoolArray, FloatArray
from rtbci.errors import RtbciError
from rtbci.pipeline.config import Config

EVOKED = "eeg"
POWER = "power"
WAVELETS = "wavelet_power"
MAP = "tvar_power"  # only a picture: an AR model spreads a change at one frequency over all others
START_S = -1.5  # the default epoch's start, from the cue
STOP_S = 4.0  # and its end
WINDOW_S = 0.5  # the default window for power and links
_STEPS_PER_WINDOW = 5
_MAX_CONDITIONS = 6
_MAX_CHANNELS = 16
_LONGEST_S = 60.0  # the farthest that an epoch may reach from its cue
_MAX_WINDOWS = 1000


@dataclass(frozen=True)
class Design:
    """The conditions, the span around the cue, and the settings of an event-related analysis."""

    classes: dict[str, str]  # from marker to condition
    config: Config
    start_s: float = START_S
    stop_s: float = STOP_S
    channels: Sequence[str] = ()  # that are drawn, and get a time-frequency map
    window_s: float = WINDOW_S

    def __post_init__(self) -> None:
        if not -_LONGEST_S <= self.start_s < self.stop_s <= _LONGEST_S:
            raise RtbciError(
                f"--from is {self.start_s:g} and --to is {self.stop_s:g}. "
                f"Give seconds within ±{_LONGEST_S:g}, with --to the later."
            )
        if len(self.conditions) > _MAX_CONDITIONS:
            raise RtbciError(f"--classes names over {_MAX_CONDITIONS} conditions. Name fewer, or join some.")
        if len(self.channels) > _MAX_CHANNELS:
            raise RtbciError(
                f"--channels names {len(self.channels)} channels, and a picture holds {_MAX_CHANNELS}. Name fewer."
            )

    def check_windows(self) -> None:
        """Raise unless there are cues, and the window fits into the epoch."""
        if not self.classes:
            raise RtbciError("--classes is empty. Name the cues, as in --classes T1=left,T2=right.")
        if not (self.window_s >= 0.2 and 2 <= len(self.centres) <= _MAX_WINDOWS):
            raise RtbciError(
                f"--window is {self.window_s:g} s. It must be at least 0.2 s, and fit between --from and --to at 2 to "
                f"{_MAX_WINDOWS} places, a fifth of itself apart. Change one of them."
            )

    @property
    def conditions(self) -> list[str]:
        """The conditions' names, in the order given."""
        return list(dict.fromkeys(self.classes.values()))

    @property
    def step_s(self) -> float:
        """Seconds between the centres of two windows."""
        return self.window_s / _STEPS_PER_WINDOW

    @property
    def centres(self) -> FloatArray:
        """The centres of the short windows, in seconds from the cue. Each lies wholly inside the epoch."""
        first = (self.start_s + self.window_s / 2) / self.step_s
        last = (self.stop_s - self.window_s / 2) / self.step_s
        return np.round(np.arange(np.ceil(first - 1e-6), last + 1e-6) * self.step_s, 6)

    def rows_of_windows(self, offsets_s: FloatArray, sfreq: float) -> list[slice]:
        """The rows of each window, in an epoch whose samples lie `offsets_s` from the cue."""
        length = round(self.window_s * sfreq)
        firsts = np.round((self.centres - offsets_s[0]) * sfreq - length / 2).clip(0, len(offsets_s) - length)
        return [slice(first, first + length) for first in firsts.astype(int).tolist()]


@dataclass(frozen=True)
class Measure:
    """One measure around the cue. A value that a person lacks is NaN."""

    labels: list[str]
    times: FloatArray
    unit: str  # of `means`
    means: FloatArray  # (n_people, n_conditions, n_labels, n_times)
    # For each condition (n, n_labels, n_times): what is tested. Power is in dB. One row is a person or, for a person
    # alone, a trial or a small group of trials.
    samples: list[FloatArray]
    reach_s: float = 0.0  # how far a value looks to either side

    @property
    def is_baseline(self) -> BoolArray:
        """True at the times whose values use no sample from after the cue, shape (n_times,)."""
        return self.times + self.reach_s <= 1e-6

    def changes(self, condition: int) -> FloatArray:
        """The samples less their baseline, if there is one."""
        own = self.samples[condition]
        return own - own[..., self.is_baseline].mean(axis=-1, keepdims=True) if self.is_baseline.any() else own


def known_mean(values: FloatArray) -> FloatArray:
    """The mean over the first axis, ignoring NaNs."""
    counts = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(counts, counts, np.nan)
