"""Recent latencies and stage times."""

import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count, cycle

import numpy as np
from numpy.typing import ArrayLike

from rtbci.arrays import FloatArray
from rtbci.service.status import Percentiles

_RECENT_S = 60.0
_MAX_ENTRIES = 4096
_ROWS_PER_S = 60.0  # so that a minute of any stream fits into its entries
_MAX_UNSENT = 10_000  # blocks; a benchmark fetches them once a second


def percentiles_ms(seconds: ArrayLike) -> Percentiles:
    """Summarise durations that are given in seconds."""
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
            self._rings[name] = np.full((2, _MAX_ENTRIES), -np.inf), cycle(range(_MAX_ENTRIES))
        ring, places = self._rings[name]
        place = next(places)
        ring[1, place] = seconds
        ring[0, place] = time.monotonic()

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        """Add the time that the `with` block takes, under `name`."""
        start = time.perf_counter()
        yield
        self.add(name, time.perf_counter() - start)

    def _recent(self, name: str, over_s: float) -> FloatArray:
        ring = self._rings[name][0] if name in self._rings else np.empty((2, 0))
        return ring.compress(ring[0] > time.monotonic() - over_s, axis=1)

    def recent(self, name: str, over_s: float) -> FloatArray:
        """The durations of the last `over_s`, in seconds and in no order."""
        return self._recent(name, over_s)[1]

    def longest(self, over_s: float) -> float:
        """The longest duration of any name in the last `over_s`, or 0."""
        return max((float(self.recent(name, over_s).max(initial=0.0)) for name in self._rings.copy()), default=0.0)

    def course_ms(self, name: str, over_s: float, step_s: float = 0.25) -> list[tuple[float, float]]:
        """The durations over time, as (seconds from now, the longest of that step in ms), oldest first."""
        moments, seconds = self._recent(name, over_s)
        steps, own = np.unique(moments // step_s, return_inverse=True)
        longest = np.zeros(len(steps))
        np.maximum.at(longest, own, seconds)
        ago = steps * step_s - time.monotonic()
        return list(zip(ago.round(2).tolist(), (1e3 * longest).round(2).tolist(), strict=True))

    def summary(self, over_s: float = _RECENT_S) -> dict[str, Percentiles]:
        """The percentiles in ms of each name's durations in the last `over_s`."""
        recent = {name: self.recent(name, over_s) for name in self._rings.copy()}
        return {name: percentiles_ms(values) for name, values in recent.items() if len(values)}


class Latencies(Durations):
    """The age of each stream's rows at the moment that they were sent, withheld or skipped."""

    def __init__(self) -> None:
        super().__init__()
        self.unsent: deque[tuple[int, str, list[float], float]] = deque(maxlen=_MAX_UNSENT)
        """Rows that no client got: a running number, their stream, their stamps, and when they were given up."""
        self._numbers = count(1)

    def add_rows(self, name: str, stamps: FloatArray, now: float) -> None:
        """Count the newest row, and of the older ones about `_ROWS_PER_S` for each second that they span."""
        span_s = float(stamps[-1] - stamps[0])
        stride = max(1, round((len(stamps) - 1) / (_ROWS_PER_S * span_s))) if span_s > 0 else 1
        for stamp in stamps[::-stride].tolist():
            self.add(name, now - stamp)

    def note_unsent(self, name: str, stamps: FloatArray, now: float) -> None:
        """Keep rows that were withheld or skipped for a benchmark, which cannot see them from outside."""
        self.unsent.append((next(self._numbers), name, stamps.tolist(), now))
