"""A child process's streams, sent to its parent through a pipe as lines of JSON."""

import json
import os
import sys
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

import numpy as np
from numpy.typing import ArrayLike

from rtbci.io import lsl
from rtbci.io.direct import DirectFeed, DirectOutlet


class PipeToParent:
    """Takes the standard output for the streams. Whatever Python or a driver prints then goes to the standard error."""

    def __init__(self) -> None:
        sys.stdout.flush()
        self._pipe = os.fdopen(os.dup(sys.stdout.fileno()), "w", encoding="ascii", buffering=1)
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    def open_outlet(self, info: Any, max_buffered: int = 0) -> "_PipedOutlet":
        """An outlet that writes to the pipe. It stands in for `lsl.open_outlet`."""
        return _PipedOutlet(self._pipe, info)


class _PipedOutlet:
    def __init__(self, pipe: TextIO, info: Any) -> None:
        self._pipe = pipe
        self._name = info.name()
        self._write(description=info.as_xml())

    def _write(self, **fields: object) -> None:
        self._pipe.write(json.dumps({"stream": self._name, **fields}) + "\n")

    def push_chunk(self, values: ArrayLike, stamps: Sequence[float]) -> None:
        self._write(values=np.asarray(values).tolist(), stamps=list(stamps))

    def push_sample(self, row: Sequence[Any], stamp: float = 0.0) -> None:
        self.push_chunk([row], [stamp or lsl.now()])


def pass_on(lines: Iterable[str], feed: DirectFeed) -> None:
    """Put what a child's `PipeToParent` writes into `feed`, until the pipe ends."""
    outlets: dict[str, DirectOutlet] = {}
    for line in lines:
        try:
            message = json.loads(line)
        except ValueError:  # a library's greeting from before the pipe was taken, or the last words of a crash
            continue
        if "description" in message:
            outlets[message["stream"]] = feed.open_outlet(lsl.info_from(message["description"].encode()))
        else:
            outlets[message["stream"]].push_chunk(message["values"], message["stamps"])
