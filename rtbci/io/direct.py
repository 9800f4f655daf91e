"""Streams that reach the service inside its own process, so that they need no LSL outlet and open no port.

The classes have the methods of pylsl's outlets, inlets and resolvers that rtbci uses. So a sender and the service
work alike, whichever way the samples take.
"""

import socket
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from threading import Condition, Lock
from typing import Any
from weakref import WeakSet

import numpy as np
from numpy.typing import ArrayLike

from rtbci.arrays import FloatArray
from rtbci.io import lsl
from rtbci.io.discovery import Seen, seen_as

OpenOutlet = Callable[[Any, int], Any]  # `lsl.open_outlet`, or a function like it


class DirectFeed:
    """The streams of one sender, such as its EEG and its markers."""

    has_settled = True

    def __init__(self) -> None:
        self._streams: list[Seen] = []

    def open_outlet(self, info: Any, max_buffered: int = 0) -> "DirectOutlet":
        """Add the stream that pylsl's `info` describes. Its readers' buffers have no limit."""
        outlet = DirectOutlet(info)
        seen = replace(seen_as(info), host=socket.gethostname(), uid=str(uuid.uuid4()), info=outlet)
        self._streams = [*self._streams, seen]
        return outlet

    def streams(self) -> list[Seen]:
        """The streams opened so far, as `Discovery.streams` gives those on LSL."""
        return self._streams


class DirectOutlet:
    """An outlet inside the process. It gives each row to every inlet that is open."""

    def __init__(self, info: Any) -> None:
        self.info = info
        self._value_type = object if seen_as(info).is_text else np.float32
        self._inlets: WeakSet[DirectInlet] = WeakSet()
        self._lock = Lock()

    def subscribe(self, inlet: "DirectInlet") -> None:
        """Give `inlet` every row from now on."""
        with self._lock:
            self._inlets.add(inlet)

    def push_chunk(self, values: ArrayLike, stamps: Sequence[float]) -> None:
        """Send `values`, shape (n_rows, n_channels)."""
        rows = np.array(values, self._value_type)
        times = np.array(stamps, np.float64)
        with self._lock:
            for inlet in self._inlets:
                inlet.put(rows, times)

    def push_sample(self, row: Sequence[Any], stamp: float = 0.0) -> None:
        """Send one row. A stamp of 0 means now."""
        self.push_chunk([row], [stamp or lsl.now()])


class DirectInlet:
    """An inlet inside the process. It queues one reader's rows, from `open_stream` on."""

    def __init__(self, outlet: DirectOutlet) -> None:
        self._outlet = outlet
        self._chunks: deque[tuple[np.ndarray, FloatArray]] = deque()
        self._arrival = Condition()
        self._no_rows = np.empty((0, outlet.info.channel_count())), np.empty(0)

    def put(self, rows: np.ndarray, stamps: FloatArray) -> None:
        """Queue a chunk from the outlet, and wake the reader."""
        with self._arrival:
            self._chunks.append((rows, stamps))
            self._arrival.notify()

    def info(self, timeout_s: float) -> Any:
        """The stream's description, as pylsl's `StreamInfo`."""
        return self._outlet.info

    def open_stream(self, timeout_s: float) -> None:
        """Begin to queue the outlet's rows."""
        self._outlet.subscribe(self)

    def time_correction(self, timeout_s: float) -> float:
        """Always 0, since sender and reader share a clock."""
        return 0.0

    def samples_available(self) -> int:
        """The number of rows in the queue."""
        with self._arrival:
            return sum(len(stamps) for _, stamps in self._chunks)

    def pull_chunk(self, timeout_s: float, max_samples: int, min_samples: int = 1) -> tuple[np.ndarray, FloatArray]:
        """All rows that have come, however many. It waits up to `timeout_s` for the first."""
        with self._arrival:
            self._arrival.wait_for(lambda: self._chunks, timeout_s)
            chunks = list(self._chunks)
            self._chunks.clear()
        if not chunks:
            return self._no_rows
        rows, stamps = zip(*chunks, strict=True)
        return np.concatenate(rows), np.concatenate(stamps)
