"""Running means that skip flagged samples, and a delay line."""

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, brief_kernel


class RunningPower:
    """The exponential mean of squares with a time constant of `memory` samples, and the plain mean until then."""

    def __init__(self, n_channels: int, memory: float) -> None:
        self._power = np.zeros(n_channels)
        self._min_smoothing = min(1.0, 1 / memory)
        self._count = 0

    def process(self, samples: FloatArray, counts: BoolArray) -> FloatArray:
        """The power after each of `samples` (n_samples, n_channels). It holds still where `counts` is false."""
        powers = np.empty(samples.shape)
        self._count = _smooth(samples, counts, self._power, self._min_smoothing, self._count, powers)
        return powers


@brief_kernel
def _smooth(
    samples: FloatArray, counts: BoolArray, power: FloatArray, min_smoothing: float, count: int, powers: FloatArray
) -> int:
    for t in range(len(samples)):
        if counts[t]:
            count += 1
            smoothing = max(min_smoothing, 1 / count)
            for c in range(len(power)):
                # The floor spares those who divide by it, and keeps a silent channel clear of slow denormal numbers.
                power[c] = max(power[c] + smoothing * (samples[t, c] ** 2 - power[c]), 1e-200)
        for c in range(len(power)):
            powers[t, c] = max(power[c], 1e-200)
    return count


class Delay:
    """A delay line: rows come out `lag` rows later, after zeros."""

    def __init__(self, lag: int) -> None:
        self._lag = lag
        self._held: np.ndarray | None = None

    def process(self, rows: np.ndarray) -> np.ndarray:
        """Take `rows`, and return as many delayed ones."""
        if not self._lag:
            return rows
        if self._held is None:
            self._held = np.zeros((self._lag, *rows.shape[1:]), rows.dtype)
        joined = np.concatenate([self._held, rows])
        self._held = joined[len(rows) :]
        return joined[: len(rows)]
