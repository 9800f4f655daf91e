"""Latency percentiles with intervals. Neighbouring rows are late together, so a block bootstrap is used."""

import numpy as np
from pydantic import BaseModel

from rtbci.arrays import FloatArray
from rtbci.service.status import Percentiles
from rtbci.service.timing import percentiles_ms

_STRETCH_S = 2.0  # the length of a bootstrap block
_MIN_STRETCHES = 5
_DRAWS = 400  # of the bootstrap
_MAX_ROWS = 50_000  # more are thinned before the bootstrap
Interval = tuple[float, float]


class Latency(Percentiles):
    """Latency percentiles with 95 % intervals, which are None if the run was too short."""

    p50_interval: Interval | None = None
    p99_interval: Interval | None = None


class Arrivals(BaseModel):
    """The time and latency of every row of one stream, after the warm-up."""

    time_s: list[float]
    latency_ms: list[float]

    @classmethod
    def of(cls, times: FloatArray, seconds: FloatArray) -> "Arrivals":
        """Build it from the rows' times and latencies, both in seconds."""
        return cls(time_s=times.round(4).tolist(), latency_ms=(1e3 * seconds).round(3).tolist())

    def resampled(self, seed: int = 0) -> FloatArray | None:
        """p50 and p99 of each bootstrap draw, shape (n_draws, 2). None if there are too few blocks."""
        step = 1 + len(self.time_s) // _MAX_ROWS
        times = np.array(self.time_s[::step])
        values = np.array(self.latency_ms[::step])
        stretches = np.split(values, np.flatnonzero(np.diff(times // _STRETCH_S)) + 1)
        if len(stretches) < _MIN_STRETCHES:
            return None
        draws = np.random.default_rng(seed).integers(len(stretches), size=(_DRAWS, len(stretches)))
        return np.array([np.percentile(np.concatenate([stretches[k] for k in draw]), (50, 99)) for draw in draws])

    def figures(self) -> Latency:
        """The percentiles, with their intervals."""
        middle, tail = intervals(self.resampled())
        plain = percentiles_ms(np.array(self.latency_ms) / 1e3)
        return Latency(**plain.model_dump(), p50_interval=middle, p99_interval=tail)


def intervals(draws: FloatArray | None) -> list[Interval | None]:
    """The 95 % interval of each column of bootstrap draws."""
    if draws is None:
        return [None, None]
    return [(low, high) for low, high in np.percentile(draws, (2.5, 97.5), axis=0).T.round(2).tolist()]


def with_interval(value: float, interval: Interval | None, sign: str = "") -> str:
    """A figure as text, with its interval in brackets."""
    return f"{value:{sign}.1f}" + (f" ({interval[0]:{sign}.1f} to {interval[1]:{sign}.1f})" if interval else "")
