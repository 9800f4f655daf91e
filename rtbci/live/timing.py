"""Recent latencies and stage times."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle

import numpy as np
from numpy.typing import ArrayLike

from rtbci.arrays import FloatArray
from rtbci.live.status import Percentiles

_RECENT_S = 60.0
_MOST_ENTRIES = 4096


def percentiles_ms(seconds: ArrayLike) -> Percentiles:
    ordered = 1e3 * np.sort(np.asarray(seconds))  # np.percentile would keep the GIL for five times as long
    places = (len(ordered) - 1) * np.array([0.5, 0.95, 0.99, 1])
    p50, p95, p99, most = np.interp(places, np.arange(len(ordered)), ordered).round(3).tolist()
    return Percentiles(p50=p50, p95=p95, p99=p99, max=most, mean=round(float(ordered.mean()), 3), n=len(ordered))


class Durations:
    """The last minute's durations by name. Lanes add to it while other threads read."""

    def __init__(self) -> None:
        self._rings: dict[str, tuple[FloatArray, Iterator[int]]] = {}  # moments and durations, and the next place

    def add(self, name: str, seconds: float) -> None:
        if name not in self._rings:
            self._rings[name] = np.full((2, _MOST_ENTRIES), -np.inf), cycle(range(_MOST_ENTRIES))
        ring, places = self._rings[name]
        place = next(places)
        ring[1, place], ring[0, place] = seconds, time.monotonic()

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.add(name, time.perf_counter() - start)

    def _recent(self, name: str, over_s: float) -> FloatArray:
        ring = self._rings[name][0] if name in self._rings else np.empty((2, 0))
        return ring.compress(ring[0] > time.monotonic() - over_s, axis=1)

    def course_ms(self, name: str, over_s: float, step_s: float = 0.25) -> list[tuple[float, float]]:
        """(seconds from now, the longest duration in that step), oldest first."""
        moments, seconds = self._recent(name, over_s)
        steps, own = np.unique(moments // step_s, return_inverse=True)
        longest = np.zeros(len(steps))
        np.maximum.at(longest, own, seconds)
        ago = steps * step_s - time.monotonic()
        return list(zip(ago.round(2).tolist(), (1e3 * longest).round(2).tolist(), strict=True))

    def summary(self, over_s: float = _RECENT_S) -> dict[str, Percentiles]:
        recent = {name: self._recent(name, over_s)[1] for name in self._rings.copy()}
        return {name: percentiles_ms(values) for name, values in recent.items() if len(values)}
