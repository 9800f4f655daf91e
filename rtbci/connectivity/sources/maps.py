"""The sources as users see them, and whether they stay put."""

from collections import deque
from functools import cached_property

import numpy as np

from rtbci.arrays import FloatArray, IntArray
from rtbci.connectivity.devices import Array, to_host

_SNAPSHOTS = 4  # in each memory
_MIN_WINDOWS_JUDGED = 3
_WINDOWS_JUDGED = 30


class SourceMaps:
    """The maps between channels and `n_nodes` published nodes, of which the model holds `nodes`.

    They leave the GPU only when somebody reads them.
    """

    def __init__(self, unmixing: Array, patterns: Array, nodes: IntArray, n_nodes: int) -> None:
        """Both are (len(nodes), n_channels)."""
        self._unmixing = unmixing
        self._patterns = patterns
        self._nodes = nodes
        self._n_nodes = n_nodes

    @cached_property
    def unmixing(self) -> FloatArray:
        """(n_nodes, n_channels), with zeros for the node of a channel that is left out."""
        return self._for_all_nodes(self._unmixing)

    @cached_property
    def patterns(self) -> FloatArray:
        """As `unmixing`, with each source's scalp pattern."""
        return self._for_all_nodes(self._patterns)

    def _for_all_nodes(self, held: Array) -> FloatArray:
        whole = np.zeros((self._n_nodes, held.shape[1]))
        whole[self._nodes] = to_host(held)
        return whole

    def nearest(self, ch_names: list[str]) -> list[str | None]:
        """The channel at which each pattern peaks."""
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
    """The recent `share` of sources that peak at another electrode than they did one window earlier."""

    def __init__(self, window_samples: int) -> None:
        self._every = window_samples
        self._since = 0
        self._peaks: IntArray | None = None
        self._shares: deque[float] = deque(maxlen=_WINDOWS_JUDGED)
        self.share = 0.0

    def update(self, maps: SourceMaps, n_new: int) -> None:
        self._since += n_new
        if self._since < self._every:
            return
        self._since = 0
        peaks = np.abs(maps.patterns).argmax(axis=1)
        if self._peaks is not None:
            self._shares.append(float(np.mean(peaks != self._peaks)))
        self._peaks = peaks
        if len(self._shares) >= _MIN_WINDOWS_JUDGED:
            self.share = float(np.mean(self._shares))
