"""The console's own signals: a board, a replay and the simulated participant. None of them is put on LSL."""

import secrets
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from threading import Event, Lock, Thread
from typing import Any

from rtbci.errors import RtbciError
from rtbci.io import piped
from rtbci.io.boards.bridge import TROUBLE
from rtbci.io.boards.catalogue import find_board
from rtbci.io.boards.ports import serial_ports
from rtbci.io.direct import DirectFeed
from rtbci.io.files import Recording, read
from rtbci.io.player import Player, watching_participant

_BRIDGE_EXIT_S = 5.0  # how long to wait for the last output of a board's process
_SIMULATED_S = 120.0  # then its background repeats
_CHUNK_S = 0.02


@dataclass(frozen=True)
class OwnSource:
    """A signal for one run. `send` puts the EEG stream `name` and its markers into `feed`, until its event is set."""

    name: str
    feed: DirectFeed
    send: Callable[[Event], None]


class OwnSources:
    """Makes each kind of `OwnSource`, and keeps a failing board's messages in `problems`."""

    def __init__(self) -> None:
        self._recordings: dict[str, Recording] = {}
        self._one_board = Lock()  # the last bridge must have let go of the port
        self.problems: list[str] = []

    def simulated(self, prefix: str) -> OwnSource:
        """A simulated participant, who watches the output streams whose names start with `prefix`."""
        name = _unique("simulated-participant")
        feed = DirectFeed()

        def send(stop: Event) -> None:
            watching_participant(name, prefix, stop, _SIMULATED_S, _CHUNK_S, feed.open_outlet).play(stop, loop=True)

        return OwnSource(name, feed, send)

    def load(self, name: str, file: Path) -> Recording:
        """Read a recording for replay.

        Only the last one is kept. Its controls are left out, or it would start and pause the run.
        """
        try:
            with warnings.catch_warnings(action="ignore"):  # its notes say the same
                recording = read(file)
        except RtbciError as error:
            raise RtbciError(str(error).replace(str(file), name)) from error
        recording.markers[:] = [marker for marker in recording.markers if not marker[1].startswith("rtbci:")]
        self._recordings = {name: recording}
        return recording

    def replayed(self, name: str) -> OwnSource:
        """The recording that was loaded as `name`, played in a loop."""
        if name not in self._recordings:
            raise RtbciError(f"The recording {name!r} is not here. Choose its file again.")
        recording = self._recordings[name]
        stream = _unique("replay")
        feed = DirectFeed()

        def send(stop: Event) -> None:
            Player(stream, recording, chunk_s=_CHUNK_S, open_outlet=feed.open_outlet).play(stop, loop=True)

        return OwnSource(stream, feed, send)

    def board(self, name: str, port: str | None, labels: Sequence[str]) -> OwnSource:
        """A BrainFlow board, read in a process of its own, as a driver may spin or crash.

        Only a known board is accepted, on a port that is listed.
        """
        board = find_board(name).labelled(labels)
        if board.uses_network:
            raise RtbciError(f"{board.name} is reached over the network. Start it with `rtbci board`.")
        is_wrong_port = port not in serial_ports() if board.needs_port else bool(port)
        if is_wrong_port:
            raise RtbciError(f"{board.name} cannot use the port {port!r}. Plug its dongle in, and choose a listed one.")
        stream = _unique(board.name)
        feed = DirectFeed()
        options = [f"--name={stream}", f"--serial-port={port or ''}", f"--labels={','.join(labels)}", "--with-parent"]
        command = [sys.executable, "-m", "rtbci", "board", board.name, *options]
        return OwnSource(stream, feed, partial(self._bridge, command, feed))

    def _bridge(self, command: list[str], feed: DirectFeed, stop: Event) -> None:
        pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with self._one_board, subprocess.Popen(command, encoding="utf-8", errors="replace", **pipes) as process:
            passing_on = Thread(target=piped.pass_on, args=(process.stdout, feed), name="board's samples", daemon=True)
            listening = Thread(target=self._listen, args=(process.stderr, stop), name="board's words", daemon=True)
            passing_on.start()
            listening.start()
            stop.wait()
            process.stdin.close()  # type: ignore[union-attr]
            listening.join(_BRIDGE_EXIT_S)
            process.kill()
            passing_on.join(_BRIDGE_EXIT_S)
            self.problems = []

    def _listen(self, lines: Iterable[str], stop: Event) -> None:
        line = ""
        for line in map(str.strip, lines):
            self.problems = [line.removeprefix(TROUBLE)] if line.startswith(TROUBLE) else []
        if not stop.is_set():
            self.problems = [f"The board's driver has ended. End the run, and open another. {line}"]


def _unique(kind: str) -> str:
    return f"{kind}-{secrets.token_hex(3)}"
