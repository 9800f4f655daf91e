"""The events that stages receive besides the signal, and a queue that holds them until their time."""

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
    """Base class of all that `Stage.on` receives."""


@dataclass(frozen=True)
class Marked(Event):
    """A marker has arrived. It may come from any thread, and before or after the samples of its time."""

    time: float
    text: str
    is_own: bool = False  # the paradigm itself sent it


@dataclass(frozen=True)
class Control(Marked):
    """A marker such as `rtbci:pause`, which the paradigm will obey."""


@dataclass(frozen=True)
class Published(Event):
    """A stage of either lane has output these rows, for the signal up to `time`."""

    blocks: Blocks
    time: float


@dataclass(frozen=True)
class PeakSought(Event):
    """The person's eyes are closed for this long, so that their alpha peak can be found. 0 ends the search."""

    seconds: float


@dataclass(frozen=True)
class BaselineBegan(Event):
    """The baseline has started, so stages may calibrate."""

    time: float


@dataclass(frozen=True)
class BaselineEnded(Event):
    """The baseline has ended. From `time` on, the meaning of a stage's values must not change."""

    time: float


@dataclass(frozen=True)
class FreezeAsked(Event):
    """Exactly these parts of the connectivity model must stop adapting. It may come from any thread."""

    parts: frozenset[str]


class ReviewDue(Event):
    """Stages may adapt now: a quarter of a second has ended, whatever the chunking, and its rows are sent."""


class SamplesEnded(Event):
    """Offline: all samples that were given have gone through, so nothing may be left running."""


@dataclass(frozen=True)
class HopEnded(Event):
    """A hop's rows have been sent. `shedding`, from 0 to 2, says how much optional work to leave out."""

    window: Window
    shedding: int = 0


@dataclass(frozen=True)
class ClockRead(Event):
    """The clock's time, so that a stage can act while no samples come.

    Live, on the stage's own lane, several times a second, with samples or without.
    """

    time: float
    has_signal: bool


@dataclass(frozen=True)
class FramesDrawn(Event):
    """A stimulus page has reported on its frames. It may come from any thread.

    A `refresh_hz` of 0 says that no page is in view any more.
    """

    refresh_hz: float
    n_dropped: int = 0  # since its last report
    onsets: tuple["Onset", ...] = ()


@dataclass(frozen=True)
class SceneFollowed(Event):
    """Says whether a program other than rtbci's page reads the scene to show. It may come from any thread."""

    is_followed: bool


class Onset(NamedTuple):
    """When a stimulus appeared on the screen."""

    part: int  # as the scene numbers it
    flash: int  # 0 for the part itself, and then each of its flashes
    time: float  # when its first frame reached the screen
    is_sure: bool = True  # no frame was dropped around it


@dataclass(frozen=True)
class KeysShown(Event):
    """The sequencer says whether rtbci's own page may flash now."""

    are_flashing: bool


class FlashingAllowed(Event):
    """Flashing stimuli have been permitted.

    From any thread, for one run. It is no marker, so that a replayed recording cannot bring it.
    """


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
    """Stages may run their costly checks now. It is sent only live, on an idle thread."""


class LaneFailed(Event):
    """The stage's lane has raised an exception, and begins afresh."""


class Agenda(Generic[_Item]):
    """A queue of items that wait for the signal to reach their time. Any thread may add, but only one may take."""

    def __init__(self) -> None:
        self._arrivals: deque[tuple[float, _Item]] = deque()
        self._waiting: list[tuple[float, int, _Item]] = []
        self._order = count()

    def add(self, time: float, item: _Item) -> None:
        """Queue `item` for `time`. An item whose time is NaN is dropped."""
        if not math.isnan(time):
            self._arrivals.append((time, item))

    def due(self, time: float) -> Iterator[_Item]:
        """Remove and yield the items up to `time`, earliest first."""
        while self._arrivals:
            at, item = self._arrivals.popleft()
            heapq.heappush(self._waiting, (at, next(self._order), item))
        while self._waiting and self._waiting[0][0] <= time:
            yield heapq.heappop(self._waiting)[2]
