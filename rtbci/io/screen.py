"""Following the scenes and markers that a service publishes, from one run to the next."""

import json
from collections.abc import Callable
from contextlib import suppress
from threading import Event
from typing import Any

from rtbci.io import lsl
from rtbci.io.discovery import Discovery

_SILENT_S = 2.0  # a scene is repeated several times a second


def watch_screen(
    prefix: str, see: Callable[[dict[str, Any]], None], hear: Callable[[str, float], None], stop: Event
) -> None:
    """Until `stop`. `see` gets each scene, and an empty one once they have ended. `hear` gets markers and their age."""
    pylsl, discovery = lsl.load(), Discovery()
    while not stop.wait(0.1):
        found = {seen.name: seen.info for seen in discovery.streams()}
        with suppress(KeyError, pylsl.util.LostError, pylsl.util.TimeoutError, ValueError):
            scenes, markers = (pylsl.StreamInlet(found[f"{prefix}-{n}"], recover=False) for n in ("scene", "markers"))
            scenes.info(0.5)
            markers.open_stream(0.5)
            while not stop.is_set() and (row := scenes.pull_sample(_SILENT_S)[0]):  # each flash changes the scene
                see(scene if isinstance(scene := json.loads(row[0]), dict) else {})
                for (text,), stamp in zip(*markers.pull_chunk(0.005), strict=True):
                    hear(text, lsl.now() - stamp)
        see({})
