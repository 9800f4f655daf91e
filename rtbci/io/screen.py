"""Following the scenes that a service publishes, from one run to the next."""

import json
from collections.abc import Callable
from contextlib import suppress
from threading import Event
from typing import Any

from rtbci.io import lsl
from rtbci.io.discovery import Discovery

_SILENT_S = 2.0  # a scene is repeated several times a second


def watch_scenes(prefix: str, see: Callable[[dict[str, Any]], None], stop: Event) -> None:
    """Until `stop`. `see` gets each scene, and an empty one once they have ended."""
    pylsl, discovery = lsl.load(), Discovery()
    while not stop.wait(0.1):
        for seen in (seen for seen in discovery.streams() if seen.name == f"{prefix}-scene"):
            with suppress(pylsl.util.LostError, pylsl.util.TimeoutError, ValueError):
                inlet = pylsl.StreamInlet(seen.info, recover=False)
                inlet.info(0.5)
                while not stop.is_set() and (row := inlet.pull_sample(_SILENT_S)[0]):
                    see(scene if isinstance(scene := json.loads(row[0]), dict) else {})
            see({})
