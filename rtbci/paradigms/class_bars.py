"""The participant's screen for a decoder with no task: a bar for each class. There are no trials or blocks."""

import json
import math
from typing import Self

from rtbci.arrays import FloatArray
from rtbci.paradigms.reading import Reading
from rtbci.signal.events import ClockRead, Event, Published
from rtbci.signal.stage import Setup, Stage
from rtbci.signal.streams import BAD_ELECTRODES, NO_SIGNAL, SCENE, VOID, Blocks, Chunk

_SHOWN_FOR_S = 1.5  # how long a command stays on the screen
_INSTRUCTION = "Imagine a movement, and its bar grows."


class ClassBars(Stage):
    """Shows the participant a bar for each class, when a decoder runs with no task."""

    def __init__(self, setup: Setup) -> None:
        self._decisions, self._commands = (Reading(setup.streams[name]) for name in ("probabilities", "commands"))
        self.streams = {SCENE.name: SCENE}
        self._is_on_time = setup.is_on_time
        self._age_s = setup.host.age_s
        self._oldest_s = setup.config.output.max_age_s
        self._command = ""
        self._commanded_at = -math.inf

    @classmethod
    def build(cls, settings: None, setup: Setup) -> Self:
        return cls(setup)

    def on(self, event: Event) -> Blocks | None:
        if isinstance(event, Published):
            self._decisions.hear(event)
            self._commands.hear(event)
        elif isinstance(event, ClockRead) and not event.has_signal:
            return {SCENE.name: SCENE.events([(event.time, self._scene(event.time, None, NO_SIGNAL))])}
        return None

    def process(self, chunk: Chunk) -> Blocks:
        scenes = []
        notice = BAD_ELECTRODES if chunk.flags[-1] & VOID else ""
        for time, shares, is_valid in self._decisions.take():
            is_valid &= self._age_s is None or self._age_s(time) <= self._oldest_s
            for at, (command,), _ in self._commands.take(time):
                if self._is_on_time(at):
                    self._command = command
                    self._commanded_at = at
            scenes.append((time, self._scene(time, shares if is_valid else None, notice)))
        return {SCENE.name: SCENE.events(scenes)} if scenes else {}

    def _scene(self, time: float, shares: FloatArray | None, notice: str) -> str:
        names = self._decisions.stream.labels
        shown = (
            dict.fromkeys(names, 1 / len(names))
            if shares is None
            else dict(zip(names, shares.round(3).tolist(), strict=True))
        )
        scene: dict[str, object] = {"name": "classes", "phase": "running", "instruction": _INSTRUCTION, "shares": shown}
        if notice:
            scene["notice"] = notice
        if 0 <= time - self._commanded_at < _SHOWN_FOR_S:
            scene |= {"hint": f"Command: {self._command}", "say": [self._commanded_at, self._command]}
        return json.dumps({**scene, "valid": shares is not None})
