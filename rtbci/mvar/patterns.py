"""The sources as users see them: on every channel, with a row for every published node."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from rtbci.arrays import FloatArray, IntArray
from rtbci.mvar.slow import SlowModel

_SNAPSHOTS = 4
_FEWEST_WINDOWS_JUDGED, _WINDOWS_JUDGED = 3, 30


@dataclass(frozen=True)
class SourceMaps:
    """Both are (n_nodes, n_channels). The node of a channel that is left out has zeros."""

    unmixing: FloatArray
    patterns: FloatArray

    @classmethod
    def of(cls, slow: SlowModel) -> "SourceMaps":
        unmixing, patterns = np.zeros((2, slow.n_nodes, len(slow.active)))
        unmixing[slow.nodes], patterns[slow.nodes] = slow.unmixing, slow.patterns.T
        return cls(unmixing, patterns)

    def nearest(self, ch_names: list[str]) -> list[str | None]:
        return [ch_names[int(np.abs(pattern).argmax())] if pattern.any() else None for pattern in self.patterns]


class Steadiness:
    """How alike each pattern is to itself one memory ago, when it was learnt from other samples."""

    def __init__(self, memory_samples: int) -> None:
        self._every = max(1, memory_samples // _SNAPSHOTS)
        self._since = 0
        self._snapshots: deque[FloatArray] = deque(maxlen=_SNAPSHOTS + 1)

    def update(self, maps: SourceMaps, n_new: int) -> None:
        self._since += n_new
        if self._since >= self._every:
            self._since = 0
            self._snapshots.append(maps.patterns)

    def of(self, maps: SourceMaps) -> FloatArray:
        """The cosine between the patterns; empty until a whole memory has passed."""
        if len(self._snapshots) <= _SNAPSHOTS:
            return np.empty(0)
        then, now = self._snapshots[0], maps.patterns
        return (then * now).sum(axis=1) / (np.linalg.norm(then, axis=1) * np.linalg.norm(now, axis=1) + 1e-200)


class Wandering:
    """The recent share of sources that peak at another electrode than they did one window earlier."""

    def __init__(self, window_samples: int) -> None:
        self._every, self._since = window_samples, 0
        self._peaks: IntArray | None = None
        self._shares: deque[float] = deque(maxlen=_WINDOWS_JUDGED)
        self.share = 0.0

    def update(self, maps: SourceMaps, n_new: int) -> None:
        self._since += n_new
        if self._since < self._every:
            return
        last, self._peaks, self._since = self._peaks, np.abs(maps.patterns).argmax(axis=1), 0
        if last is not None:
            self._shares.append(float(np.mean(last != self._peaks)))
        if len(self._shares) >= _FEWEST_WINDOWS_JUDGED:
            self.share = float(np.mean(self._shares))
