"""Runs a user's own code as a stage, so that the other stages go on whatever it does."""

import inspect
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from rtbci.errors import Problem
from rtbci.plugins.adapters import OwnFunction, WrongOutput, checked_blocks, checked_epochs, checked_streams
from rtbci.plugins.loader import describe, load
from rtbci.plugins.settings import OwnStageSettings
from rtbci.plugins.watchdog import StalledError, Watchdog
from rtbci.signal.epochs import Epoch
from rtbci.signal.events import Agenda, Event, Marked
from rtbci.signal.stage import Setup, Snapshot, Stage
from rtbci.signal.streams import LOST, Blocks, Chunk, Origin
from rtbci.signal.validity import CleanRun
from rtbci.signal.windows import Window

_SHARE_OF_DEADLINE = {"sample": 0.2, "hop": 0.5}  # for which a live call is waited for, by lane
_RECENT_CALLS = 10  # among which the late ones are counted
_MAX_LATE = 5  # of those; with this many, the stage is disabled
_STEADY_ROWS = 4  # from whose spacing a stream's next row is expected
_LEEWAY_S = 0.02  # added to the time by which that row is due


class OwnStage(Stage):
    """A user's class or function, run under a watchdog, with its output checked.

    Live, a call that is late loses its rows and no more. Code that raises, errs or stays late is set aside.
    """

    def __init__(self, name: str, code: Callable[..., Any], setup: Setup) -> None:
        self._name = name
        self._timed = setup.host.timed
        self._length = round(setup.config.connectivity.window_s * setup.hop_sfreq)
        self._watchdog = Watchdog(f"stage {name}", setup.host.patience_s)
        self._late: deque[bool] = deque(maxlen=_RECENT_CALLS)
        self._run = CleanRun(0)
        self._markers = Agenda[Marked]()
        self._row_times = dict[str, deque[float]]()
        self._silent = list[str]()
        self._has_missed = False
        self._takes_markers = False
        made = self._watchdog.call(partial(self._make, code, setup))
        if made:
            self._own, self.lane, self.epochs, self._takes_markers, self.streams = made
        is_live = setup.host.age_s is not None
        self._wait_s = _SHARE_OF_DEADLINE[self.lane] * setup.config.output.deadline_s if is_live else math.inf

    @classmethod
    def build(cls, settings: OwnStageSettings, setup: Setup) -> Self:
        name = setup.table.partition(".")[2]
        return cls(name, partial(load(name, settings), **settings.arguments), setup)

    def _make(self, code: Any, setup: Setup) -> tuple[Any, ...]:
        """Build the user's object. Returns it with its lane, its epochs, whether it takes markers, and its streams."""
        names = list(setup.signal.ch_names)
        if not inspect.isclass(code.func):
            made: Any = OwnFunction(code, self._name, names, setup.hop_sfreq, self._length)
        else:
            made = code(names, setup.hop_sfreq if getattr(code.func, "lane", "") == "hop" else setup.signal.sfreq)
        is_hop = getattr(made, "lane", "") == "hop"
        delay_s = setup.config.connectivity.window_s / 2 if is_hop else 0.0
        streams = checked_streams(made, Origin(delay_s))
        return made, "hop" if is_hop else "sample", checked_epochs(made), hasattr(made, "on_marker"), streams

    def on(self, event: Event) -> None:
        if isinstance(event, Marked) and self._takes_markers and not self._watchdog.failure:
            self._markers.add(event.time, event)

    def process(self, data: Chunk | Window | Epoch) -> Blocks:
        # Its code gets copies, and sees every flagged sample that a built-in model would leave out.
        own = replace(data, samples=data.samples.copy(), flags=data.flags.copy(), states=data.states.copy())
        if isinstance(own, Chunk):
            valid = self._run.process(own)
            times = own.times
            own = Chunk(own.samples, times.copy(), own.flags, own.states, own.starts_segment or self._has_missed)
        else:
            valid = np.array([own.valid])
            times = np.array([own.time])
        if isinstance(own, Window):
            valid &= own.clean[-self._length :].all()
            own = replace(own, clean=own.clean.copy())

        def call() -> Blocks:
            for marker in self._markers.due(times[-1]):
                self._own.on_marker(marker.time, marker.text)
            return checked_blocks(self._own.process(own), self.streams, times, valid)

        blocks = None
        if self._watchdog.is_free:
            with self._timed(f"stage {self._name}"):
                blocks = self._watchdog.call(call, self._wait_s)
            self._late.append(self._watchdog.is_late)
            if sum(self._late) >= _MAX_LATE:
                self._watchdog.fail(WrongOutput(f"is too slow: it keeps taking over {1e3 * self._wait_s:.0f} ms"))
        self._has_missed = blocks is None
        if blocks is None:
            return dict.fromkeys(self.streams, LOST)
        return blocks | dict.fromkeys(self._fallen_silent(blocks, float(times[-1])), LOST)

    def _fallen_silent(self, blocks: Blocks, time: float) -> list[str]:
        """The streams of numbers that had rows steadily, and have missed one. Their last row must stop counting."""
        for name, block in blocks.items():
            if len(block.times) and not self.streams[name].is_text and not self.epochs:
                self._row_times.setdefault(name, deque(maxlen=_STEADY_ROWS)).extend(block.times[-_STEADY_ROWS:])
        steady = {name: own for name, own in self._row_times.items() if len(own) == _STEADY_ROWS}
        overdue = [name for name, own in steady.items() if time - own[-1] > 1.5 * np.diff(own).max() + _LEEWAY_S]
        self._silent = [name for name in overdue if name not in blocks or not len(blocks[name].times)]
        return self._silent

    def close(self) -> None:
        self._watchdog.close()

    def status(self) -> Snapshot:
        if error := self._watchdog.failure:
            if isinstance(error, StalledError):
                reason = "has stalled"
            elif isinstance(error, WrongOutput):
                reason = str(error)
            else:
                reason = f"raised {describe(error)}"
            text = f"Your stage {self._name!r} is set aside, because it {reason}. Mend it, and start again."
            return Snapshot(problems=[Problem(text, taints_results=True, is_failure=True)])
        problems = []
        if self._has_missed:
            problems.append(Problem(f"Your stage {self._name!r} is late or has stalled, so its rows are lost."))
        if self._silent:
            text = f"Your stage {self._name!r} has stopped giving rows for {', '.join(self._silent)}, and is set aside"
            problems.append(Problem(f"{text} until it does again. Mend it.", taints_results=True))
        return Snapshot(problems=problems)
