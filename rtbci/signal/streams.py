"""What passes between stages: chunks of clean samples in, blocks of a named stream out."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any, Literal

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, IntArray
from rtbci.errors import RtbciError

# Bits of `Chunk.flags`.
FILLED = 1  # made up, to bridge a gap or a NaN
ARTIFACT = 2
GROSS = 4  # an artifact so large that a whole window is void
CHANGED = 8  # the preprocessing changed here, so earlier samples do not match later ones
VOID = 16  # nothing may be made of this input, whichever channels a stage takes
EYES = 32  # a blink or an eye movement was taken out
REPAIRED = 64  # a burst was repaired
BAD = FILLED | ARTIFACT | GROSS | CHANGED | VOID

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
    flags: IntArray  # (n_samples,), 0 for a sample that is clean and untouched
    states: IntArray  # (n_channels,), the same for all of the samples
    starts_segment: bool = False
    ends_block: bool = False
    raw: "Chunk | None" = None  # all of the input's columns before any filter, for a stage that does its own cleaning
    # Offline: the channels in use through other filters. Whatever mixes the channels of `samples` mixes these alike.
    twin: FloatArray | None = None

    @property
    def is_clean(self) -> BoolArray:
        """For each sample, whether it is usable, as it came or as it was repaired. Shape (n_samples,)."""
        return self.flags & BAD == 0


@dataclass(frozen=True)
class Origin:
    """Where a stream's values come from. A stage that learns gives its rows a new one."""

    delay_s: float | Mapping[str, float] = 0.0  # behind the cleaned signal; for all labels, or for each
    electrodes: Mapping[str, Sequence[str]] = field(default_factory=dict)  # by label or node, where that names none
    absent: frozenset[str] = frozenset()  # nodes that are published as 0 now
    refits: int = 0  # how often the values have changed their meaning
    step_s: float = 0.0  # between rows, if they come neither at the stream's rate nor with each hop
    is_prompt: bool = False  # the rows follow the brain so closely that feedback should keep up with a screen

    def delay_of(self, labels: Sequence[str]) -> float:
        """The mean delay of these labels, in seconds."""
        delays = self.delay_s
        return float(np.mean([delays[label] for label in labels]) if isinstance(delays, Mapping) else delays)

    def names_behind(self, labels: Sequence[str]) -> set[str]:
        """A set of names that includes every electrode that the values with these labels depend on."""
        parts = (part for one in labels for part in ([one] if one in self.electrodes else re.split(":|->", one)))
        return {name for part in parts for name in self.electrodes.get(part, [part])}

    def lacks(self, labels: Sequence[str]) -> bool:
        """Whether any of these labels names a node that is absent now."""
        return bool(self.absent) and any(not self.absent.isdisjoint(re.split(":|->", label)) for label in labels)


@dataclass(frozen=True)
class Block:
    """Rows of one stream: `times` (n,), `values` (n, n_labels), `labels`, and which rows are `valid` (n,)."""

    times: FloatArray
    values: FloatArray
    labels: list[str] = field(repr=False)
    valid: BoolArray = field(default=True, repr=False)  # type: ignore[arg-type]
    origin: Origin = field(default=Origin(), repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "valid", np.full(len(self.times), self.valid, bool))  # one value stands for all

    def rows(self, chosen: BoolArray) -> "Block":
        """A block with only the rows that the mask `chosen`, shape (n,), selects."""
        return Block(self.times[chosen], self.values[chosen], self.labels, self.valid[chosen], self.origin)

    def to_dataframe(self) -> Any:
        """A pandas table with a column for each label, indexed by `time`. `table[block.valid]` is its valid rows."""
        try:
            import pandas
        except ImportError as error:
            raise RtbciError("This needs pandas. Run: pip install pandas") from error
        return pandas.DataFrame(self.values, pandas.Index(self.times, name="time"), self.labels, copy=True)


Blocks = dict[str, Block]
LOST = Block(np.empty(0), np.empty((0, 0)), [])  # in place of rows that were due: the last ones no longer hold

# feature: describes the brain, and can be trained.
# status: describes the signal.
# action: acts on a person, so it is withheld past the deadline, and recorded only as it was sent.
# log: says what has happened, which stays true however late it is.
# private: goes into the recording only.
Role = Literal["feature", "status", "action", "log", "private"]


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
    role: Role = "feature"
    late_s: float = 0.0  # if set, a row's time is the moment to send it at, and this much later it is withheld
    origin: Origin = field(default=Origin())  # of the first rows

    @classmethod
    def labelled(cls, name: str, labels: list[str], unit: str = "none", sfreq: float = 0.0, **more: Any) -> "Stream":
        """A stream whose labels are known now. `more` sets further fields."""
        return cls(name, len(labels), lambda: labels, unit, sfreq, **more)

    @cached_property
    def labels(self) -> list[str]:
        """The name of each column, made on first use."""
        return self.make_labels()

    def block(self, times: FloatArray, values: FloatArray, valid: Any = True, origin: Origin | None = None) -> Block:
        """A block of this stream. `values` is reshaped to (len(times), width)."""
        return Block(times, values.reshape(len(times), self.width), self.labels, valid, origin or self.origin)

    def events(self, events: Sequence[tuple[float, str]]) -> Block:
        """A block of this text stream, from pairs of a time and a text."""
        return self.block(np.array([time for time, _ in events]), np.array([text for _, text in events], object))

    def join(self, blocks: list[Block]) -> Block:
        """One block with the rows of all of `blocks`, which may be none."""
        if len(blocks) == 1:
            return blocks[0]
        if not blocks:
            return self.block(np.empty(0), np.empty(0, object if self.is_text else float))
        times, values, valid = map(np.concatenate, zip(*((b.times, b.values, b.valid) for b in blocks), strict=True))
        return self.block(times, values, valid, blocks[-1].origin)


MARKERS = Stream.labelled("markers", ["marker"], is_text=True, role="log")
EVENTS = Stream.labelled("events", ["event"], is_text=True, role="log")
COMMANDS = Stream.labelled("commands", ["command"], is_text=True, role="action")
SCENE = Stream.labelled("scene", ["scene"], is_text=True, role="log")  # as JSON
SCENE_BEAT_S = 0.25  # a scene is repeated at the first step after each multiple of this
# Streams that the service adds.
RESERVED = (
    MARKERS.name,
    "validity",
    "withheld",
    "latency",
    "clock_offset",
    "marker_columns",
    "loss_counts",
    "delay_shares",
)
# A scene's `notice`, which the page shows in place of the instruction.
NO_SIGNAL = "The signal has stopped. It is nothing that you did. Please relax and wait."
BAD_ELECTRODES = "A sensor needs attention. It is nothing that you did. Please relax and wait."
