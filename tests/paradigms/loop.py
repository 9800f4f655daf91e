"""A closed loop with no clock: the watching participant before a pipeline's screen."""

import json
from copy import deepcopy
from functools import cache

from rtbci.simulate.person import WatchingPerson


@cache
def _person(seed):
    return WatchingPerson(120, seed)


def attend(pipeline, seconds, meddle=lambda time, scene, samples: None, seed=3, watches=True):
    """All rows until the paradigm ends. The page draws each cue at once, and `meddle` may change the samples."""
    person, scene, outputs = deepcopy(_person(seed)), {}, []
    for time in (step / 8 for step in range(8 * seconds)):
        if cue := scene.get("cue"):
            pipeline.mark(time, f"rtbci:drawn={cue['number']}")
        meddle(time, scene, samples := person.next(32))
        outputs.append(pipeline.process(samples))
        if len(shown := outputs[-1]["scene"].values):
            scene = json.loads(shown[-1, 0])
            person.see(scene if watches else {})
        if scene.get("phase") == "finished":
            break
    return pipeline.join(outputs)


def texts(block):
    return block.values[:, 0].tolist()
