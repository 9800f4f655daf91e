"""Finding recordings that hold the same EEG, however each was named, cut, scaled or rounded."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.fft import ifft, next_fast_len, rfft
from scipy.signal.windows import tukey

from rtbci.arrays import IntArray
from rtbci.io.files import Recording

_ALIKE = 0.3  # the phase correlation is 1 for a copy, and a few hundredths for another recording
_SHORTEST_S = 10.0  # a shorter recording is compared only as a whole
_TOP_HZ = 40.0
_USUAL_CHANNELS = ("Cz", "Pz", "Oz", "Fz", "C3")


def fingerprint(recording: Recording) -> str:
    """Tells a recording again, under any file name."""
    return hashlib.sha256(np.ascontiguousarray(recording.samples, np.float32).data).hexdigest()[:16]


@dataclass(frozen=True)
class Trace:
    """The little that is needed to know a recording again: whether a few of its channels rise or fall."""

    fingerprint: str
    sfreq: float
    steps: Mapping[str, IntArray]  # by channel

    @classmethod
    def of(cls, recording: Recording) -> "Trace":
        names = recording.ch_names
        chosen = [name for name in _USUAL_CHANNELS if name in names] + [names[len(names) // 2], names[0], names[-1]]
        columns = {name: recording.samples[:, names.index(name)] for name in chosen}
        steps = {name: np.sign(np.nan_to_num(np.diff(values))).astype(np.int8) for name, values in columns.items()}
        return cls(fingerprint(recording), recording.sfreq, steps)


def first_copy(traces: Sequence[Trace]) -> tuple[int, int] | None:
    """The positions of the first two that share a stretch of EEG, if any do."""
    length = next_fast_len(2 * max((len(steps) for one in traces for steps in one.steps.values()), default=1))
    spectra: dict[tuple[int, str], np.ndarray] = {}

    def phases(position: int, channel: str) -> np.ndarray:
        """Every frequency counts the same, so that hum does not."""
        if (position, channel) not in spectra:
            steps = traces[position].steps[channel]
            n_bins = round(length * min(0.5, _TOP_HZ / traces[position].sfreq))
            spectrum = rfft(steps * tukey(len(steps), 0.1), length)[:n_bins]
            spectra[position, channel] = (spectrum / (np.abs(spectrum) + 1e-300)).astype(np.complex64)
        return spectra[position, channel]

    for (i, one), (j, other) in combinations(enumerate(traces), 2):
        if one.fingerprint == other.fingerprint:
            return i, j
        channel = next((name for name in one.steps if name in other.steps), None)
        if channel is None or abs(one.sfreq / other.sfreq - 1) > 1e-3:
            continue
        if min(len(one.steps[channel]), len(other.steps[channel])) >= _SHORTEST_S * one.sfreq:
            n_bins = min(len(phases(i, channel)), len(phases(j, channel)))
            if np.abs(ifft(phases(i, channel)[:n_bins] * phases(j, channel)[:n_bins].conj())).max() > _ALIKE:
                return i, j
    return None
