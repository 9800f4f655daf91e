"""A paradigm's view of a published stream."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

from rtbci.signal.events import Published
from rtbci.signal.streams import LOST, Block, Stream

_MAX_WAITING = 100_000  # rows; beyond it, the oldest are dropped


class Row(NamedTuple):
    """One row of a stream, as a paradigm reads it."""

    time: float
    value: Any
    valid: bool


class Reading:
    """A queue of one stream's rows. One lane may add to it while the other takes from it."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.origin = stream.origin
        self.newest = Row(-math.inf, 0.0, False)  # of those that have been taken
        self._waiting: deque[Row] = deque(maxlen=_MAX_WAITING)
        self._heard_to = -math.inf

    def _values(self, block: Block) -> list[Any]:
        return list(block.values)

    def hear(self, event: Published) -> None:
        """Queue this stream's rows from `event`. Lost rows are queued as one invalid row."""
        block = event.blocks.get(self.stream.name)
        if block is LOST:
            since = event.time
            if -math.inf < self._heard_to < event.time:
                since = math.nextafter(self._heard_to, math.inf)  # just after the last row
            self._waiting.append(Row(since, 0.0, False))
            self._heard_to = event.time
        elif block is not None and len(block.times):
            self._heard_to = block.times[-1]
            self.origin = block.origin
            self._waiting.extend(map(Row, block.times.tolist(), self._values(block), block.valid.tolist()))

    def take(self, time: float = math.inf) -> Iterator[Row]:
        """The new rows up to `time`, and any that are left over from before a clock's step back."""
        while self._waiting and (self._waiting[0].time <= time or self._waiting[0].time > self._waiting[-1].time):
            self.newest = self._waiting.popleft()
            yield self.newest

    def at(self, time: float, max_age_s: float) -> Any:
        """The newest value up to `time`, or None if that is invalid or too old."""
        for _ in self.take(time):
            pass
        return self.newest.value if self.newest.valid and 0 <= time - self.newest.time <= max_age_s else None
