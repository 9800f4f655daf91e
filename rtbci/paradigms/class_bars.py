"""What the screen shows of a decoder that has no task: a bar for each class. It asks nothing, so it has no course."""

import json
from typing import Self

from rtbci.paradigms.reading import Reading
from rtbci.signal.events import Event, Published
from rtbci.signal.stage import Setup, Stage
from rtbci.signal.streams import SCENE, Blocks, Chunk


class ClassBars(Stage):
    def __init__(self, setup: Setup) -> None:
        self._decisions, self.streams = Reading(setup.streams["probabilities"]), {SCENE.name: SCENE}
        self._age_s, self._oldest_s = setup.host.age_s, setup.config.output.max_age_s

    @classmethod
    def build(cls, settings: None, setup: Setup) -> Self:
        return cls(setup)

    def on(self, event: Event) -> None:
        if isinstance(event, Published):
            self._decisions.hear(event)

    def process(self, chunk: Chunk) -> Blocks:
        names, scenes = self._decisions.stream.labels, []
        for time, shares, is_valid in self._decisions.take():
            is_valid &= self._age_s is None or self._age_s(time) <= self._oldest_s
            scene = {"name": "classes", "phase": "running", "instruction": "Imagine a movement, and its bar grows."}
            shown = dict(
                zip(names, shares.round(3).tolist() if is_valid else [1 / len(names)] * len(names), strict=True)
            )
            scenes.append((time, json.dumps({**scene, "shares": shown, "valid": is_valid})))
        return {SCENE.name: SCENE.events(scenes)} if scenes else {}
