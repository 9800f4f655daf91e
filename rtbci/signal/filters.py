"""Causal IIR filters."""

from functools import lru_cache

import numpy as np
from scipy import signal

from rtbci.arrays import FloatArray, brief_kernel

NOTCH_WIDTH_HZ = 2.0


class Filter:
    """A causal IIR filter in second-order sections.

    It starts at the first sample's level, so an offset leaves no transient.
    """

    def __init__(self, sos: FloatArray) -> None:
        self.sos = np.ascontiguousarray(sos, dtype=np.float64).reshape(-1, 6)
        self._dc_gain = float(np.prod(self.sos[:, :3].sum(axis=1) / self.sos[:, 3:].sum(axis=1)))
        self.reset()

    def reset(self) -> None:
        """Forget the past, so that the next sample starts the filter again."""
        self._level: FloatArray | None = None

    def process(self, samples: FloatArray) -> FloatArray:
        """Filter `samples`, shape (n_samples, n_channels)."""
        if not len(samples) or not len(self.sos):
            return samples
        if self._level is None:
            self._level = samples[0].astype(np.float64)
            self._state = np.zeros((len(self.sos), 2, samples.shape[1]))
        filtered = np.array(samples, np.float64, order="C")
        _run_sections(self.sos, self._state, self._level, self._dc_gain, filtered)
        return filtered

    def response(self, freqs: FloatArray, sfreq: float) -> np.ndarray:
        """The complex gain at `freqs`."""
        return signal.freqz_sos(self.sos, freqs, fs=sfreq)[1] if len(self.sos) else np.ones(len(freqs))

    def delay_s(self, at_hz: float, sfreq: float) -> float:
        """The group delay at one frequency."""
        return _delay_s(self.sos.tobytes(), at_hz, sfreq)


@lru_cache(maxsize=64)  # every status asks, and would hold a lane up for a millisecond
def _delay_s(sections: bytes, at_hz: float, sfreq: float) -> float:
    sos = np.frombuffer(sections).reshape(-1, 6)
    return float(sum(signal.group_delay((s[:3], s[3:]), [at_hz], fs=sfreq)[1][0] for s in sos)) / sfreq


@brief_kernel
def _run_sections(sos: FloatArray, state: FloatArray, level: FloatArray, dc_gain: float, samples: FloatArray) -> None:
    # Transposed direct form II, in place. Channels are innermost: the recursion runs over time, so they vectorise.
    for t in range(samples.shape[0]):
        row = samples[t]
        for c in range(row.shape[0]):
            row[c] -= level[c]
        for s in range(sos.shape[0]):
            b0 = sos[s, 0]
            b1 = sos[s, 1]
            b2 = sos[s, 2]
            a1 = sos[s, 4]
            a2 = sos[s, 5]
            first = state[s, 0]
            second = state[s, 1]
            for c in range(row.shape[0]):
                x = row[c]
                y = b0 * x + first[c]
                y = y if abs(y) > 1e-100 else 0.0  # a flat channel would decay into slow denormals
                first[c] = b1 * x - a1 * y + second[c]
                second[c] = b2 * x - a2 * y
                row[c] = y
        if abs(dc_gain) > 1e-9:
            for c in range(row.shape[0]):
                row[c] += dc_gain * level[c]


def butterworth(order: int, low_hz: float, high_hz: float, sfreq: float) -> Filter:
    """A Butterworth filter that passes `low_hz` to `high_hz`. An edge at 0, or near or past Nyquist, is left open."""
    has_low = low_hz > 0
    has_high = high_hz < 0.49 * sfreq
    if has_low and has_high:
        return Filter(signal.butter(order, (low_hz, high_hz), "bandpass", fs=sfreq, output="sos"))
    if has_low or has_high:
        edge, kind = (low_hz, "highpass") if has_low else (high_hz, "lowpass")
        return Filter(signal.butter(order, edge, kind, fs=sfreq, output="sos"))
    return Filter(np.empty((0, 6)))


def mains_lines(mains_hz: float, sfreq: float) -> list[float]:
    """`mains_hz` and its next two harmonics, as far as they lie below Nyquist."""
    return [k * mains_hz for k in (1, 2, 3) if 0 < k * mains_hz < sfreq / 2 - NOTCH_WIDTH_HZ / 2]


def notch(mains_hz: float, sfreq: float) -> Filter:
    """A notch filter for each of the `mains_lines`."""
    sections = [np.concatenate(signal.iirnotch(f, f / NOTCH_WIDTH_HZ, sfreq)) for f in mains_lines(mains_hz, sfreq)]
    return Filter(np.array(sections))
