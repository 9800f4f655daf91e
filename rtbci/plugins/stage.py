"""A user's own code as a stage. Whatever it does, the others go on."""

import inspect
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from rtbci.errors import Problem
from rtbci.plugins.adapters import OwnFunction, WrongOutput, checked_blocks, checked_streams
from rtbci.plugins.loader import describe, load
from rtbci.plugins.runner import Runner
from rtbci.plugins.settings import OwnStageSettings
from rtbci.signal.stage import Setup, Stage
from rtbci.signal.streams import LOST, Blocks, Chunk
from rtbci.signal.validity import CleanRun
from rtbci.signal.windows import Window

_SHARE_OF_DEADLINE = {"sample": 0.2, "hop": 0.5}
_RECENT_CALLS, _MOST_LATE = 10, 5


class OwnStage(Stage):
    """Live, a call that is late loses its rows and no more. Code that raises, errs or stays late is set aside."""

    def __init__(self, name: str, code: Callable[..., Any], setup: Setup) -> None:
        self._name, self._timed = name, setup.host.timed
        self._length = round(setup.config.connectivity.window_s * setup.hop_sfreq)
        self._runner = Runner(f"stage {name}", setup.host.patience_s)
        self._late: deque[bool] = deque(maxlen=_RECENT_CALLS)
        self._run, self._has_missed, self._failure = CleanRun(0), False, ""
        self._runner.call(partial(self._make, code, setup))
        if made := self._outcome():
            self._own, self.lane, self.streams = made
        is_live = setup.host.age_s is not None
        self._wait_s = _SHARE_OF_DEADLINE[self.lane] * setup.config.output.deadline_s if is_live else math.inf

    @classmethod
    def build(cls, settings: OwnStageSettings, setup: Setup) -> Self:
        name = setup.table.partition(".")[2]
        return cls(name, partial(load(name, settings), **settings.arguments), setup)

    def _make(self, code: Any, setup: Setup) -> tuple[Any, str, dict]:
        names = list(setup.signal.ch_names)
        if not inspect.isclass(code.func):
            made: Any = OwnFunction(code, self._name, names, setup.hop_sfreq, self._length)
        else:
            made = code(names, setup.hop_sfreq if getattr(code.func, "lane", "") == "hop" else setup.signal.sfreq)
        return made, "hop" if getattr(made, "lane", "") == "hop" else "sample", checked_streams(made)

    def process(self, data: Chunk | Window) -> Blocks:
        # Its code gets copies, and sees every flagged sample that a built-in model would leave out.
        if isinstance(data, Chunk):
            valid, starts = self._run.process(data), data.starts_segment or self._has_missed
            own: Chunk | Window = Chunk(
                data.samples.copy(), data.times.copy(), data.flags.copy(), data.states.copy(), starts
            )
        else:
            valid = np.array([data.valid and data.clean[-self._length :].all()])
            own = replace(data, samples=data.samples.copy(), clean=data.clean.copy(), states=data.states.copy())
        if self._has_missed and not self._failure:
            self._outcome()  # of the call that was late
        blocks = None
        if not self._failure and self._runner.newest.done():
            with self._timed(f"stage {self._name}"):
                is_in_time = self._runner.call(
                    lambda: checked_blocks(self._own.process(own), self.streams, data, valid), self._wait_s
                )
            self._late.append(not is_in_time)
            blocks = self._outcome()
            if sum(self._late) >= _MOST_LATE:
                self._set_aside(f"is too slow: it keeps taking over {1e3 * self._wait_s:.0f} ms")
        self._has_missed = blocks is None
        return dict.fromkeys(self.streams, LOST) if blocks is None else blocks

    def _outcome(self) -> Any:
        """What the newest call returned; None if it has not, or has failed."""
        call = self._runner.newest
        if self._runner.has_stalled:
            self._set_aside("has stalled")
        elif call.done() and (error := call.exception()):
            self._set_aside(str(error) if isinstance(error, WrongOutput) else f"raised {describe(error)}")
        elif call.done():
            return call.result()
        return None

    def _set_aside(self, reason: str) -> None:
        self._failure = self._failure or reason
        self.close()

    def close(self) -> None:
        self._runner.close()

    def problems(self) -> list[Problem]:
        if self._failure:
            text = f"Your stage {self._name!r} is set aside, because it {self._failure}. Mend it, and start again."
            return [Problem(text, taints_results=True)]
        return [Problem(f"Your stage {self._name!r} is late or has stalled, so its rows are lost.")] * self._has_missed
