"""What passes between stages: chunks of clean samples in, blocks of a named stream out."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property

import numpy as np

from rtbci.arrays import FloatArray, IntArray

# Bits of `Chunk.flags`.
FILLED = 1  # made up, to bridge a gap or a NaN
ARTIFACT = 2
GROSS = 4  # an artifact so large that a whole window is void
CHANGED = 8  # the preprocessing changed here, so earlier samples do not match later ones

# Stages name their parts, and the service times them. The pipeline itself has no clock.
Stopwatch = Callable[[str], AbstractContextManager[object]]
untimed: Stopwatch = nullcontext


class ChannelState(IntEnum):
    """The codes of the `quality` stream."""

    OK = 0
    FLAT = 1
    RAILED = 2
    NOISY = 3
    BRIDGED = 4
    NOT_EEG = 5


@dataclass(frozen=True)
class Chunk:
    """Evenly spaced samples from one segment."""

    samples: FloatArray  # (n_samples, n_channels), µV
    times: FloatArray  # (n_samples,)
    flags: IntArray  # (n_samples,), 0 for a clean sample
    states: IntArray  # (n_channels,), the same for all of the samples
    starts_segment: bool = False


@dataclass(frozen=True)
class Block:
    """Rows of one stream: `times` (n,), `values` (n, n_labels) and `labels`."""

    times: FloatArray
    values: FloatArray
    labels: list[str] = field(repr=False)


@dataclass(frozen=True)
class Stream:
    """The fixed shape of something published."""

    name: str
    width: int
    make_labels: Callable[[], list[str]]  # late, because a wide stream has 400,000
    unit: str = "none"
    sfreq: float = 0.0  # 0 for one row per hop
    axes: dict[str, list[str]] = field(default_factory=dict)  # slowest first, if the labels form a full grid
    is_text: bool = False  # events: `values` is an object array of str

    @classmethod
    def labelled(cls, name: str, labels: list[str], unit: str = "none", sfreq: float = 0.0) -> "Stream":
        return cls(name, len(labels), lambda: labels, unit, sfreq)

    @cached_property
    def labels(self) -> list[str]:
        return self.make_labels()

    def block(self, times: FloatArray, values: FloatArray) -> Block:
        return Block(times, values.reshape(len(times), self.width), self.labels)

    def join(self, blocks: list[Block]) -> Block:
        """One block with the rows of all of `blocks`, which may be none."""
        if len(blocks) == 1:
            return blocks[0]
        if not blocks:
            return self.block(np.empty(0), np.empty(0, object if self.is_text else float))
        return self.block(np.concatenate([b.times for b in blocks]), np.concatenate([b.values for b in blocks]))


MARKERS = Stream("markers", 1, lambda: ["marker"], is_text=True)
