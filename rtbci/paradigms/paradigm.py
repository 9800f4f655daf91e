"""The contract that every paradigm meets."""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from rtbci.arrays import IntArray
from rtbci.paradigms.reading import Reading
from rtbci.paradigms.recorded import RecordedRun
from rtbci.paradigms.score import Score
from rtbci.signal.cues import FINISHED
from rtbci.signal.events import Onset
from rtbci.signal.stage import Setup, Snapshot, Stage
from rtbci.signal.streams import Stream

Phase = Literal["ready", "running", "paused", "finished"]
WAIT = "wait"
TRIAL = "trial"
Scene = dict[str, Any]


@dataclass(frozen=True)
class Part:
    """One part of a run: a block of any kind, a `TRIAL`, or the `WAIT` between two trials.

    A block goes on after a pause. A wait begins again. A trial is void after a pause, a skip or a lost signal.
    """

    kind: str
    seconds: float = math.inf  # of signal, so that it waits for an amplifier that has dropped out
    instruction: str = ""
    events: Sequence[str] = ()  # published as it begins
    is_baseline: bool = False  # the stages calibrate during it, and stop adapting at its end


Plan = Generator[Part, bool, None]


@dataclass
class Now:
    """Where the run stands. The sequencer keeps it up to date."""

    tell: Callable[..., None]  # (text): an event, for the stream `events` and for every stage
    part: Part = Part(WAIT)
    phase: Phase = "ready"
    elapsed_s: float = 0.0  # in this part
    began_at: float = -math.inf  # this part
    time: float = -math.inf
    step_s: float = 0.0  # since the last step
    usual_step_s: float = 0.0
    is_flash_allowed: bool = False  # the operator has confirmed that flashing is safe for the person
    is_live: bool = False  # steps are coming
    has_signal: bool = True  # samples are coming
    is_waiting: bool = False  # for the screen or the signal
    is_fresh: bool = False  # what is shown now would meet the deadline
    is_clean: bool = False  # the last half second, or the hop, had no artifact
    is_void: bool = False  # the signal is unusable, whichever channels are taken
    states: IntArray | None = None  # of the channels
    markers: list[str] = field(default_factory=list)  # other programs', since the last step

    @property
    def is_on_task(self) -> bool:
        """Whether this step counts as time in which the person could act."""
        return self.phase == "running" and not self.is_waiting

    def is_in(self, kind: str) -> bool:
        """Whether the run is running, and in a part of this kind."""
        return self.phase == "running" and self.part.kind == kind


@dataclass(frozen=True)
class Account:
    """What a recording's summary, report and tables say of its paradigm."""

    outcome: str  # how the run went. With feedback it must not say how the person did, as it is told while blinded.
    facts: dict[str, str] = field(default_factory=dict)
    rows: list[dict[str, Any]] = field(default_factory=list)  # of blocks.csv
    methods: str = ""
    score: Score | None = None  # for scores.csv
    results: str = ""  # how the person did with feedback
    figures: dict[str, float] = field(default_factory=dict)  # further columns of scores.csv
    as_given: dict[str, list[str]] = field(default_factory=dict)  # for the checklist; empty if no feedback was given


class Paradigm:
    """The base class of paradigms, which decide what the person is asked, shown and told.

    A subclass must define `plan` and `scene`. The other methods are optional.
    """

    pace: float | Literal["hop"] | Reading = 20.0  # steps a second; or one for each hop, or for each row of a stream
    readings: Sequence[Reading] = ()
    streams: Sequence[Stream] = ()  # its own, beside `events` and `scene`
    flashes = False  # its scene flickers or flashes, and so needs the operator's confirmation
    needs_screen = False  # its cues reach the person in no other way

    def __init__(self, settings: Any, setup: Setup) -> None:
        self.settings = settings

    @classmethod
    def build(cls, settings: Any, setup: Setup) -> Stage:
        """The stage that runs this paradigm."""
        from rtbci.paradigms.sequencer import Sequencer

        return Sequencer(cls, settings, setup)

    def plan(self, now: Now) -> Plan:
        """Yields one part after another. Each `yield` returns as its part ends: False if that was void."""
        raise NotImplementedError

    def step(self, now: Now) -> bool:
        """Advance by one step. Return True to end the present part early.

        It is called in every phase, while there is a signal.
        """
        return False

    def holds(self, now: Now) -> str:
        """Why the present part cannot end yet, either by its time or by a skip. Empty if it can."""
        return ""

    def is_measuring(self, now: Now) -> bool:
        """Whether this step gave a valid measurement. A trial in which most did not is void."""
        return True

    def lacks_electrodes(self, now: Now) -> bool:
        """Whether nothing that the person does can count, as electrodes are bad."""
        return now.is_void

    def scene(self, now: Now) -> Scene:
        """What the participant's page draws: the `name` of a scene in scenes.js, and plain data for it."""
        raise NotImplementedError

    def rows(self, now: Now) -> dict[str, tuple[Sequence[float], bool]]:
        """After each step, for each of its streams: a row, and whether it is valid."""
        return {}

    def takes(self, control: str) -> bool:
        """Whether `rtbci:CONTROL` is a control of its own. Start, pause and skip are the sequencer's."""
        return False

    def obey(self, now: Now, control: str, time: float) -> None:
        """Carry out a control that `takes` accepted. `time` is the control's timestamp."""

    def drawn(self, now: Now, onset: Onset) -> None:
        """Called when a page reports that it has drawn the present part, or one of its flashes."""

    def cannot_flash(self, refresh_hz: float) -> str:
        """Why a screen with this refresh rate cannot show the stimuli. Empty if it can."""
        return ""

    def status(self, now: Now) -> Snapshot:
        """The paradigm's fields of /status, and its problems."""
        return Snapshot()

    @classmethod
    def summary(cls, file: RecordedRun) -> Account | None:
        """What summaries, reports and tables say of a recording of this paradigm."""
        is_finished = any(text == FINISHED for _, text in file.events)
        return Account(f"It {'ran' if is_finished else 'did not run'} to its end.")
