"""The contract that every stage meets, and what a stage is told when it is built."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.errors import Problem
from rtbci.signal.streams import Blocks, Chunk, Stopwatch, Stream, untimed
from rtbci.signal.windows import Window

if TYPE_CHECKING:
    from rtbci.config import Config

Lane = Literal["sample", "hop"]


@dataclass(frozen=True)
class SignalInfo:
    """What the columns of a chunk hold."""

    ch_names: list[str]
    sfreq: float
    types: Sequence[str]  # as declared; "" where nothing was
    positions: FloatArray | None = None  # (n_channels, 3), NaN where unknown
    columns: Sequence[int] | None = None  # of the input, from which this signal is made; None for all
    delay_s: Callable[[float], float] = lambda at_hz: 0.0  # the group delay of the filters so far
    response: Callable[[FloatArray], Any] = np.ones_like  # and their complex gain
    notices: Sequence[str] = ()  # on how the names and positions were found
    unit_uv: float = 1.0  # what the input's numbers were multiplied by


@dataclass(frozen=True)
class Host:
    """What whoever runs a pipeline lends it, since a pipeline has no clock and no operator of its own."""

    timed: Stopwatch = untimed
    age_s: Callable[[float], float] | None = None  # of a sample's time; only live
    starts_protocol: bool = True
    patience_s: float = math.inf  # until a user's code counts as stalled


@dataclass
class Setup:
    """The pipeline as far as it is built."""

    config: "Config"
    model: Any  # a decoder, or its path
    host: Host
    input: SignalInfo
    signal: SignalInfo  # after the stages so far; a stage that changes the signal replaces it
    hop_sfreq: float
    stages: dict[str, "Stage"] = field(default_factory=dict)  # by table
    table: str = ""  # the name of the stage's own table

    @property
    def baseline_s(self) -> float | None:
        """The length of the protocol's first baseline, if there is one."""
        protocol = self.config.feedback
        return next((block.seconds for block in protocol.blocks if protocol.value and block.kind == "baseline"), None)

    def streams(self, lane: Lane | None = None) -> dict[str, Stream]:
        stages = [stage for stage in self.stages.values() if lane in (None, stage.lane)]
        return {name: stream for stage in stages for name, stream in stage.streams.items()}


class Stage:
    """One step of the pipeline. It overrides `build`, and whichever of the rest it needs.

    Any chunking must give the same output. So a stage adapts sample by sample, in `review`, or in `learn`.
    """

    lane: Lane = "sample"
    streams: Mapping[str, Stream] = {}
    notices: Sequence[str] = ()
    is_prompt = False  # its rows follow the brain so closely that feedback should keep up with a screen
    n_refits = 0  # how often its values have changed their meaning
    has_work = False  # for `work`

    @classmethod
    def build(cls, settings: Any, setup: Setup) -> Self:
        """The stage that its table asks for."""
        raise NotImplementedError

    def clean(self, chunk: Chunk) -> Chunk:
        """Change the signal, or its flags, ahead of every stage's `process`."""
        return chunk

    def process(self, data: Any) -> Blocks:
        """The rows for a `Chunk` in the sample lane, or for a `Window` in the hop lane."""
        return {}

    def observe(self, blocks: Blocks, time: float) -> None:
        """The rows that any stage has made of the signal up to `time`. Either lane may call it."""

    def review(self) -> None:
        """A block of a quarter of a second has ended, and its rows have left."""

    def work(self, is_hurried: bool) -> Blocks:
        """Whatever `process` or `review` put off as too slow for the sample lane. Live, the hop lane calls it."""
        return {}

    def learn(self, window: Window, shedding: int) -> None:
        """A hop's rows have left. `shedding`, from 0 to 2, says how much optional work to leave out."""

    def catch_up(self) -> bool:
        """Live, a short step of what `learn` has left for the time between hops. False if nothing is left."""
        return False

    def inspect(self) -> None:
        """Costly checks for the status, on an idle thread."""

    def mark(self, time: float, text: str) -> bool:
        """A marker, from any thread. True for a control that the stage will put among its events when it acts."""
        return False

    def begin_baseline(self, time: float) -> None:
        """The person is ready to be learnt."""

    def end_baseline(self, time: float) -> None:
        """From `time` on, the meaning of the stage's values must not change."""

    def reset(self) -> None:
        """The stage's lane has failed, and begins afresh."""

    def close(self) -> None:
        """Nothing more will come."""

    def problems(self) -> list[Problem]:
        return []

    def delay_s(self, at_hz: float) -> float | None:
        """The group delay of its own filters, if it has any, behind those of the signal."""
        return None

    def lag_s(self, stream: str, labels: list[str]) -> float:
        """How far these values trail the cleaned signal, as far as the stage knows."""
        return 0.0

    def lacks(self, labels: list[str]) -> bool:
        """Whether any of these values is absent now, and published as 0."""
        return False

    def electrodes_of(self, labels: list[str]) -> list[str]:
        """The names in these labels, among which are the electrodes that they depend on."""
        return [part for label in labels for part in re.split(":|->", label)]

    def status(self) -> dict[str, dict[str, Any]]:
        """Its fields of /status, by section."""
        return {}

    def about(self) -> dict[str, object]:
        """What a recording should say of it, beyond its settings."""
        return {}


def cleaned(chunks: Iterable[Chunk], stages: Collection[Stage], works: bool = True) -> Iterator[Chunk]:
    """The timeline's `chunks` after every stage's `clean`. The stages review a block once the caller has used it."""
    for chunk in chunks:
        for stage in stages:
            chunk = stage.clean(chunk)
        yield chunk
        for stage in stages if chunk.ends_block else ():
            stage.review()
            if works and stage.has_work:
                stage.work(is_hurried=False)
