"""Streaming resampling from any rate to any lower one."""

import numpy as np
from scipy import signal

from rtbci.arrays import FloatArray, IntArray, brief_kernel
from rtbci.signal.filters import Filter
from rtbci.signal.streams import Chunk

_TAPS = 6  # input samples in each Lagrange interpolation


class Resampler:
    """Downsamples by an elliptic low-pass just below the new Nyquist, then Lagrange interpolation.

    A recursive filter delays far less than a linear-phase one, and leaves no empty band for a model to fit. Each output
    carries the time of the newest input that it used.
    """

    def __init__(self, sfreq: float, new_sfreq: float) -> None:
        """A `new_sfreq` of 0, or one that is not lower, keeps the input as it is."""
        self.sfreq = new_sfreq if 0 < new_sfreq < sfreq else sfreq
        self._input_sfreq = sfreq
        self._step = sfreq / self.sfreq
        self._is_whole = abs(self._step - round(self._step)) < 1e-9
        self._lowpass = Filter(signal.ellip(7, 0.1, 60, 0.46 * self.sfreq, fs=sfreq, output="sos"))
        self._reset()

    def _reset(self) -> None:
        self._lowpass.reset()
        self._tail: FloatArray | None = None
        self._n_in = 0
        self._n_out = 0
        self._unsent_flags = 0

    def delay_s(self, at_hz: float) -> float:
        """The group delay at one frequency, of the low-pass and the interpolation together."""
        if self._step == 1:
            return 0.0
        interpolation = 0.0 if self._is_whole else (_TAPS - 1) / 2 / self._input_sfreq
        return self._lowpass.delay_s(at_hz, self._input_sfreq) + interpolation

    def process(self, chunk: Chunk) -> Chunk:
        """Resample `chunk`. The result may hold no samples."""
        if self._step == 1 or not len(chunk.times):
            return chunk
        if chunk.starts_segment:
            self._reset()
        smooth = self._lowpass.process(chunk.samples)
        if self._tail is None:
            self._tail = np.repeat(smooth[:1], _TAPS - 1, axis=0)
        taps = 0 if self._is_whole else _TAPS
        samples, times, flags, self._unsent_flags = _read_out(
            smooth,
            np.array(chunk.times, float),
            np.array(chunk.flags, np.uint8),
            self._tail,
            self._n_in,
            self._n_out,
            self._step,
            taps,
            self._unsent_flags,
        )
        self._n_in += len(smooth)
        self._n_out += len(times)
        return Chunk(samples, times, flags, chunk.states, chunk.starts_segment, chunk.ends_block, chunk.raw)


# Powers of the position between the two middle taps, to the weights of all taps.
_LAGRANGE = np.linalg.inv(np.vander(np.arange(_TAPS) - (_TAPS / 2 - 1)))


@brief_kernel
def _read_out(
    smooth: FloatArray,
    times: FloatArray,
    flags: IntArray,
    tail: FloatArray,
    n_in: int,
    n_out: int,
    step: float,
    n_taps: int,
    unsent: int,
) -> tuple[FloatArray, FloatArray, IntArray, int]:
    # Output k is due at input k·step, and has the flags of all inputs since the output before it. `tail` holds the
    # inputs before `smooth`, and is moved on. With no taps, the step is a whole number.
    max_outputs = int(len(smooth) / step) + 2
    width = smooth.shape[1]
    samples = np.zeros((max_outputs, width))
    new_times = np.empty(max_outputs)
    new_flags = np.empty(max_outputs, np.uint8)
    count = 0
    for t in range(len(smooth)):
        unsent |= flags[t]
        due = (n_out + count) * step
        if int(due + 1e-7) - n_in > t:
            continue
        for tap in range(max(n_taps, 1)):
            weight = 0.0 if n_taps else 1.0
            at = t + tap - max(n_taps - 1, 0)
            for power in range(n_taps):
                weight = weight * (due - n_in - t) + _LAGRANGE[power, tap]
            row = smooth[at] if at >= 0 else tail[at]
            for c in range(width):
                samples[count, c] += weight * row[c]
        new_times[count] = times[t]
        new_flags[count] = unsent
        unsent = 0
        count += 1
    for k in range(len(tail)):
        at = len(smooth) + k - len(tail)
        row = smooth[at] if at >= 0 else tail[at]
        for c in range(width):
            tail[k, c] = row[c]
    return samples[:count], new_times[:count], new_flags[:count], unsent
