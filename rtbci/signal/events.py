"""Everything that a stage is told, besides the signal."""

import heapq
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Generic, Literal, NamedTuple, TypeVar

from rtbci.signal.streams import Blocks
from rtbci.signal.windows import Window

_Item = TypeVar("_Item")


class Event:
    pass


@dataclass(frozen=True)
class Marked(Event):
    """From any thread, and before or after the samples of its time."""

    time: float
    text: str
    is_own: bool = False  # the paradigm has told it


@dataclass(frozen=True)
class Control(Marked):
    """A marker such as `rtbci:pause`, which the paradigm will obey."""


@dataclass(frozen=True)
class Published(Event):
    """The rows that a stage of either lane has made of the signal up to `time`."""

    blocks: Blocks
    time: float


@dataclass(frozen=True)
class PeakSought(Event):
    """The person's eyes are closed for this long, so that their alpha peak can be found. 0 ends the search."""

    seconds: float


@dataclass(frozen=True)
class BaselineBegan(Event):
    """The person is ready to be learnt."""

    time: float


@dataclass(frozen=True)
class BaselineEnded(Event):
    """From `time` on, the meaning of a stage's values must not change."""

    time: float


@dataclass(frozen=True)
class FreezeAsked(Event):
    """From any thread: exactly these parts stop adapting."""

    parts: frozenset[str]


class ReviewDue(Event):
    """A quarter of a second of samples has ended, whatever the chunking, and its rows have left."""


class SamplesEnded(Event):
    """Offline: all samples that were given have gone through, so nothing may be left running."""


@dataclass(frozen=True)
class HopEnded(Event):
    """Its rows have left. `shedding`, from 0 to 2, says how much optional work to leave out."""

    window: Window
    shedding: int = 0


@dataclass(frozen=True)
class ClockRead(Event):
    """Live, on the stage's own lane, several times a second, with samples or without."""

    time: float
    has_signal: bool


@dataclass(frozen=True)
class FramesDrawn(Event):
    """From any thread: a page's report. A `refresh_hz` of 0 says that none is in view any more."""

    refresh_hz: float
    n_dropped: int = 0  # since its last report
    onsets: tuple["Onset", ...] = ()


@dataclass(frozen=True)
class SceneFollowed(Event):
    """From any thread: whether a program other than rtbci's page reads what is to be shown."""

    is_followed: bool


class Onset(NamedTuple):
    part: int  # as the scene numbers it
    flash: int  # 0 for the part itself, and then each of its flashes
    time: float  # when its first frame reached the screen
    is_sure: bool = True  # no frame was dropped around it


@dataclass(frozen=True)
class KeysShown(Event):
    """From the sequencer: rtbci's own page may now flash, or no longer."""

    are_flashing: bool


class FlashingAllowed(Event):
    """From any thread, for one run. It is no marker, so that a replayed recording cannot bring it."""


@dataclass(frozen=True)
class Stopped(Event):
    """From any thread: the flashing must end, and stay off until the operator has `Resumed` it."""

    by: Literal["participant", "operator", "screen"]
    why: str


@dataclass(frozen=True)
class Resumed(Event):
    """From any thread: the operator lifts the stop of this number. It is no marker, so no other program can send it."""

    time: float
    stop_number: int


class SamplesSkipped(Event):
    """Live, on the sample lane: the PC fell behind, so the next segment begins after samples that no stage got."""


class ChecksDue(Event):
    """Live, on an idle thread: the time for costly checks."""


class LaneFailed(Event):
    """The stage's lane has raised an exception, and begins afresh."""


class Agenda(Generic[_Item]):
    """Things that wait for the signal to reach their time. Any thread may add, and one takes."""

    def __init__(self) -> None:
        self._arrivals: deque[tuple[float, _Item]] = deque()
        self._waiting: list[tuple[float, int, _Item]] = []
        self._order = count()

    def add(self, time: float, item: _Item) -> None:
        if not math.isnan(time):
            self._arrivals.append((time, item))

    def due(self, time: float) -> Iterator[_Item]:
        while self._arrivals:
            at, item = self._arrivals.popleft()
            heapq.heappush(self._waiting, (at, next(self._order), item))
        while self._waiting and self._waiting[0][0] <= time:
            yield heapq.heappop(self._waiting)[2]
