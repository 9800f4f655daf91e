"""Latencies as figures with intervals. Neighbouring rows are late together, so whole stretches are resampled."""

import numpy as np
from pydantic import BaseModel

from rtbci.arrays import FloatArray
from rtbci.service.status import Percentiles
from rtbci.service.timing import percentiles_ms

_STRETCH_S = 2.0
_MIN_STRETCHES = 5
_DRAWS = 400
_MAX_ROWS = 50_000
Interval = tuple[float, float]


class Latency(Percentiles):
    """The intervals are of 95 %, and None if the run was too short for any."""

    p50_interval: Interval | None = None
    p99_interval: Interval | None = None


class Arrivals(BaseModel):
    """Every row of one stream, after the warm-up."""

    time_s: list[float]
    latency_ms: list[float]

    @classmethod
    def of(cls, times: FloatArray, seconds: FloatArray) -> "Arrivals":
        return cls(time_s=times.round(4).tolist(), latency_ms=(1e3 * seconds).round(3).tolist())

    def resampled(self, seed: int = 0) -> FloatArray | None:
        """p50 and p99 of each draw, shape (n_draws, 2)."""
        step = 1 + len(self.time_s) // _MAX_ROWS
        times = np.array(self.time_s[::step])
        values = np.array(self.latency_ms[::step])
        stretches = np.split(values, np.flatnonzero(np.diff(times // _STRETCH_S)) + 1)
        if len(stretches) < _MIN_STRETCHES:
            return None
        draws = np.random.default_rng(seed).integers(len(stretches), size=(_DRAWS, len(stretches)))
        return np.array([np.percentile(np.concatenate([stretches[k] for k in draw]), (50, 99)) for draw in draws])

    def figures(self) -> Latency:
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
