"""Finding recordings that hold the same EEG, however each was named, cut, scaled, resampled or referenced."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from scipy.fft import ifft, next_fast_len, rfft
from scipy.signal import resample_poly
from scipy.signal.windows import tukey

from rtbci.arrays import FloatArray
from rtbci.io.files import Recording

_COPY_CORRELATION = 0.3  # the phase correlation is 1 for a copy, and a few hundredths for another recording
_CHANCE_SDS = 5.0  # how far a match must lie above the correlation of unrelated recordings
_SHORTEST_S = 10.0  # a shorter recording is compared only as a whole
_SFREQ = 80  # Hz, the rate at which all recordings are compared
_USUAL_CHANNELS = ("CZ", "PZ", "OZ", "FZ", "C3", "C4", "O1")


def fingerprint(recording: Recording) -> str:
    """A short hash of the samples, which identifies a recording under any file name."""
    return hashlib.sha256(np.ascontiguousarray(recording.samples, np.float32).data).hexdigest()[:16]


@dataclass(frozen=True)
class Trace:
    """The first differences of a few channels, which are enough to recognise a copy of a recording."""

    fingerprint: str
    steps: Mapping[str, FloatArray]  # by channel in capitals, at `_SFREQ`
    spread: tuple[str, ...]  # the middle, first and last channels, for a copy whose channels were renamed

    @classmethod
    def of(cls, recording: Recording) -> "Trace":
        """Compute the trace of a recording."""
        names = [name.upper() for name in recording.ch_names]
        spread = tuple(dict.fromkeys([names[len(names) // 2], names[0], names[-1]]))
        steps = {}
        for name in dict.fromkeys([*(name for name in _USUAL_CHANNELS if name in names), *spread]):
            values = recording.samples[:, names.index(name)].astype(np.float64)
            own = np.nan_to_num(np.diff(values, prepend=values[:1]), posinf=0, neginf=0)
            steps[name] = resample_poly(own, _SFREQ, max(round(recording.sfreq), 1)).astype(np.float32)
        return cls(fingerprint(recording), steps, spread)

    def __len__(self) -> int:
        return len(self.steps[self.spread[0]])


def first_copy(traces: Sequence[Trace]) -> tuple[int, int] | None:
    """The indices of the first two traces that share a stretch of EEG, or None. It uses phase correlation."""
    length = next_fast_len(2 * max(map(len, traces), default=1))

    @cache
    def phases(position: int, channels: tuple[str, ...]) -> np.ndarray:
        """The phase spectrum of one channel, or of one minus another.

        All frequencies weigh the same, so that mains hum cannot dominate.
        """
        first, *others = (traces[position].steps[name] for name in channels)
        signs = np.sign(first - others[0] if others else first)
        spectrum = rfft(signs * tukey(len(signs), 0.1), length)
        return (spectrum / (np.abs(spectrum) + 1e-300)).astype(np.complex64)

    for (i, one), (j, other) in combinations(enumerate(traces), 2):
        if one.fingerprint == other.fingerprint:
            return i, j
        shorter, longer = sorted([len(one), len(other)])
        if shorter < _SHORTEST_S * _SFREQ:
            continue
        # A piece that was cut out matches only its share of the whole, and chance grows as the pieces shrink.
        alike = max(_COPY_CORRELATION * np.sqrt(shorter / longer), _CHANCE_SDS / np.sqrt(longer / 2))
        for own, others in _channels_to_compare(one, other):
            if np.abs(ifft(phases(i, own) * phases(j, others).conj())).max() > alike:
                return i, j
    return None


def _channels_to_compare(one: Trace, other: Trace) -> Iterator[tuple[tuple[str, ...], tuple[str, ...]]]:
    """The channels of each to compare: one alone, and then two, whose difference no change of reference alters."""
    shared = tuple(name for name in one.steps if name in other.steps)
    own, others = (shared, shared) if shared else (one.spread, other.spread)
    yield own[:1], others[:1]
    if min(len(own), len(others)) > 1:
        yield own[:2], others[:2]
