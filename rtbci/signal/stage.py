"""The contract that every stage meets, and what a stage is told when it is built."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.errors import Problem
from rtbci.signal.epochs import Epochs
from rtbci.signal.events import Event, ReviewDue
from rtbci.signal.streams import Blocks, Chunk, Stopwatch, Stream, untimed

if TYPE_CHECKING:
    from rtbci.pipeline.config import Config

Lane = Literal["sample", "hop"]


@dataclass(frozen=True)
class SignalInfo:
    """Describes the columns of a chunk: their names, rate and positions, and the filters that they have passed."""

    ch_names: list[str]
    sfreq: float
    types: Sequence[str]  # as declared; "" where nothing was
    positions: FloatArray | None = None  # (n_channels, 3), NaN where unknown
    columns: Sequence[int] | None = None  # of the input, from which this signal is made; None for all
    delay_s: Callable[[float], float] = lambda at_hz: 0.0  # the group delay of the filters so far
    response: Callable[[FloatArray], Any] = np.ones_like  # and their complex gain
    notices: Sequence[str] = ()  # on how the names and positions were found
    unit_uv: float = 1.0  # what the input's numbers were multiplied by
    reference: str | None = None  # the column that the others were measured against, which may be all zeros

    @property
    def alpha_hz(self) -> float:
        """The frequency at which delays are stated."""
        return min(10.0, self.sfreq / 4)


@dataclass(frozen=True)
class Host:
    """The clocks and choices of the program that runs a pipeline, which has no clock and no operator of its own."""

    timed: Stopwatch = untimed
    age_s: Callable[[float], float] | None = None  # of a sample's time; only live
    starts_protocol: bool = True
    patience_s: float = math.inf  # until a user's code counts as stalled


@dataclass
class Setup:
    """What a stage's `build` is given: the config, and the pipeline as far as it is built."""

    config: "Config"
    model: Any  # a decoder, or its path
    host: Host
    input: SignalInfo
    signal: SignalInfo  # after the stages so far; a stage that changes the signal replaces it
    hop_sfreq: float
    send: Callable[[Event], None]  # to every stage
    table: str = ""  # the name of the stage's own table
    streams: dict[str, Stream] = field(default_factory=dict)  # of the stages so far
    hop_streams: dict[str, Stream] = field(default_factory=dict)  # those of them from the hop lane
    is_control: Callable[[str], bool] = lambda text: False  # a paradigm replaces it

    def is_on_time(self, time: float) -> bool:
        """Whether an action with this time still meets the deadline. With no clock, all do."""
        return self.host.age_s is None or self.host.age_s(time) <= self.config.output.deadline_s

    @property
    def baseline_s(self) -> float | None:
        """The length of the protocol's first baseline, if there is one."""
        protocol = self.config.feedback
        return next((block.seconds for block in protocol.blocks if protocol.value and block.kind == "baseline"), None)


@dataclass
class Snapshot:
    """The status of a stage, as plain data. `|` merges two of them."""

    sections: dict[str, dict[str, Any]] = field(default_factory=dict)  # its fields of /status
    problems: list[Problem] = field(default_factory=list)
    notices: Sequence[str] = ()  # on how the input was understood
    about: dict[str, object] = field(default_factory=dict)  # what a recording should say of it
    facts: dict[str, Any] = field(default_factory=dict)  # for the console's pictures and the report

    def __or__(self, other: "Snapshot") -> "Snapshot":
        sections = self.sections | {name: self.sections.get(name, {}) | own for name, own in other.sections.items()}
        problems = self.problems + other.problems
        notices = list(dict.fromkeys([*self.notices, *other.notices]))
        return Snapshot(sections, problems, notices, self.about | other.about, self.facts | other.facts)

    @property
    def warnings(self) -> list[Problem]:
        """The problems, followed by the notices as problems."""
        return [*self.problems, *map(Problem, self.notices)]


class Stage:
    """One step of the pipeline. It overrides `build`, and whichever of the rest it needs.

    Any chunking must give the same output. So a stage adapts sample by sample, or on `ReviewDue` or `HopEnded`.
    """

    lane: Lane = "sample"
    epochs: Epochs | None = None  # in the sample lane, it then gets these in place of chunks
    streams: Mapping[str, Stream] = {}
    reads: Collection[str] = ()  # other stages' streams
    has_work = False

    @classmethod
    def build(cls, settings: Any, setup: Setup) -> "Stage":
        """Build the stage from the `settings` of its config table."""
        raise NotImplementedError

    def clean(self, chunk: Chunk) -> Chunk:
        """Change the signal, or its flags, ahead of every stage's `process`."""
        return chunk

    def process(self, data: Any) -> Blocks:
        """The rows for a `Chunk` or an `Epoch` in the sample lane, or for a `Window` in the hop lane."""
        return {}

    def on(self, event: Event) -> Blocks | None:
        """Handle an event. Each event's class says which thread brings it. Only `ClockRead` may return rows."""

    def work(self) -> Blocks:
        """Do one step of what is too slow for `process`. It is called while `has_work`; live, by the hop lane."""
        return {}

    def status(self) -> Snapshot:
        """The stage's present status. Any thread may call this."""
        return Snapshot()

    def close(self) -> None:
        """Release what the stage holds. Nothing more will come."""


class Chain:
    """Stages that clean one signal in turn."""

    def __init__(self, stages: Collection[Stage]) -> None:
        self.stages = stages

    def clean(self, chunk: Chunk) -> Chunk:
        """Pass `chunk` through every stage's `clean`."""
        for stage in self.stages:
            chunk = stage.clean(chunk)
        return chunk

    def send(self, event: Event) -> None:
        """Send `event` to every stage."""
        for stage in self.stages:
            stage.on(event)

    @property
    def has_work(self) -> bool:
        """True if any stage has deferred work."""
        return any(stage.has_work for stage in self.stages)

    def finish_work(self) -> None:
        """Run all deferred work to its end."""
        for stage in self.stages:
            while stage.has_work:
                stage.work()

    def cleaned(self, chunks: Iterable[Chunk], works: bool = True) -> Iterator[Chunk]:
        """Yield each chunk cleaned, and send `ReviewDue` once the caller has used the last one of a quarter second.

        With `works`, deferred work is finished after each review.
        """
        for chunk in chunks:
            yield self.clean(chunk)
            if chunk.ends_block:
                self.send(ReviewDue())
                if works:
                    self.finish_work()
