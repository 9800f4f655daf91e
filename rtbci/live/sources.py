"""Signals that the service sends to itself, so that a first run needs no second terminal."""

import secrets
import warnings
from collections.abc import Callable
from pathlib import Path
from threading import Event

from rtbci.errors import RtbciError
from rtbci.io.files import Recording, read
from rtbci.io.player import Player, watching_participant

Sender = Callable[[Event], None]  # it sends until the event is set


class OwnSources:
    """Each method gives a stream's name and its sender."""

    def __init__(self) -> None:
        self._recordings: dict[str, Recording] = {}

    def simulated(self, prefix: str) -> tuple[str, Sender]:
        name = _unique("simulated-participant")
        return name, lambda stop: watching_participant(name, prefix, stop, 120.0, 0.02).play(stop, loop=True)

    def load(self, name: str, file: Path) -> Recording:
        """Only the last is kept. Its controls are left out, or it would start and pause the run."""
        try:
            with warnings.catch_warnings(action="ignore"):  # its notes say the same
                recording = read(file)
        except RtbciError as error:
            raise RtbciError(str(error).replace(str(file), name)) from error
        recording.markers[:] = [marker for marker in recording.markers if not marker[1].startswith("rtbci:")]
        self._recordings = {name: recording}
        return recording

    def replayed(self, name: str) -> tuple[str, Sender]:
        if name not in self._recordings:
            raise RtbciError(f"The recording {name!r} is not here. Choose its file again.")
        stream, recording = _unique("replay"), self._recordings[name]
        return stream, lambda stop: Player(stream, recording, chunk_s=0.02).play(stop, loop=True)


def _unique(name: str) -> str:
    return f"{name}-{secrets.token_hex(3)}"
