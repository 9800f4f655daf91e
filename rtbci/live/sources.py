"""Signals that the service sends to itself, so that a first run needs no second terminal."""

import secrets
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from threading import Event, Lock, Thread
from typing import Any

from rtbci.boards.bridge import TROUBLE
from rtbci.boards.catalogue import find_board
from rtbci.boards.ports import serial_ports
from rtbci.errors import RtbciError
from rtbci.io.files import Recording, read
from rtbci.io.player import Player, watching_participant

_LAST_WORDS_S = 5.0
Sender = Callable[[Event], None]  # it sends until the event is set


class OwnSources:
    """Each method gives a stream's name and its sender."""

    def __init__(self) -> None:
        self._recordings: dict[str, Recording] = {}
        self._one_board = Lock()  # the last bridge must have let go of the port
        self.problems: list[str] = []
        self.names: set[str] = set()  # of their streams, which end with their run

    def simulated(self, prefix: str) -> tuple[str, Sender]:
        name = self._unique("simulated-participant")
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
        stream, recording = self._unique("replay"), self._recordings[name]
        return stream, lambda stop: Player(stream, recording, chunk_s=0.02).play(stop, loop=True)

    def board(self, name: str, port: str | None, labels: Sequence[str]) -> tuple[str, Sender]:
        """In a process of its own, as a driver may spin or crash. Only a known board, on a port that is listed."""
        board = find_board(name).labelled(labels)
        if board.uses_network:
            raise RtbciError(f"{board.name} is reached over the network. Start it with `rtbci board`.")
        if (port not in serial_ports()) if board.needs_port else port:
            raise RtbciError(f"{board.name} cannot use the port {port!r}. Plug its dongle in, and choose a listed one.")
        stream = self._unique(board.name)
        options = [f"--name={stream}", f"--serial-port={port or ''}", f"--labels={','.join(labels)}", "--with-parent"]
        return stream, partial(self._bridge, [sys.executable, "-m", "rtbci", "board", board.name, *options])

    def _bridge(self, command: list[str], stop: Event) -> None:
        pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with self._one_board, subprocess.Popen(command, encoding="utf-8", errors="replace", **pipes) as process:
            (listening := Thread(target=self._listen, args=(process.stdout, stop), daemon=True)).start()
            stop.wait()
            process.stdin.close()  # type: ignore[union-attr]
            listening.join(_LAST_WORDS_S)
            process.kill()
            self.problems = []

    def _listen(self, lines: Iterable[str], stop: Event) -> None:
        line = ""
        for line in map(str.strip, lines):
            self.problems = [line.removeprefix(TROUBLE)] * line.startswith(TROUBLE)
        self.problems = [f"The board's driver has ended. End the run, and open another. {line}"] * (not stop.is_set())

    def _unique(self, kind: str) -> str:
        self.names.add(name := f"{kind}-{secrets.token_hex(3)}")
        return name
