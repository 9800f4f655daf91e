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
    """Follow the service with this `prefix` until `stop` is set.

    `see` gets each scene, and an empty one once they have ended. `hear` gets each marker and its age in seconds.
    """
    pylsl = lsl.load()
    discovery = Discovery()
    while not stop.wait(0.1):
        found = {seen.name: seen.info for seen in discovery.streams()}
        with suppress(KeyError, pylsl.util.LostError, pylsl.util.TimeoutError, ValueError):
            scenes = pylsl.StreamInlet(found[f"{prefix}-scene"], recover=False)
            markers = pylsl.StreamInlet(found[f"{prefix}-markers"], recover=False)
            scenes.info(0.5)
            markers.open_stream(0.5)
            while not stop.is_set():
                row, _ = scenes.pull_sample(_SILENT_S)  # each flash changes the scene
                if not row:
                    break
                scene = json.loads(row[0])
                see(scene if isinstance(scene, dict) else {})
                for (text,), stamp in zip(*markers.pull_chunk(0.005), strict=True):
                    hear(text, lsl.now() - stamp)
        see({})
