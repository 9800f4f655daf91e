"""Handing a stream's rows to a reader on another thread, which may be slow."""

from collections import deque
from collections.abc import Callable

import numpy as np

from rtbci.io import lsl
from rtbci.signal.streams import Block, Stream

_MAX_BLOCKS = 1000
_MAX_VALUES = 1_000_000


class Subscription:
    """A bounded queue of one stream's rows for one reader.

    A lane only appends to it. What the reader has not taken in time is lost, and counted.
    """

    def __init__(self, stream: Stream, oldest_s: float, wake: Callable[[], object]) -> None:
        self.stream = stream
        self._oldest_s = oldest_s
        self._wake = wake
        self._blocks: deque[Block] = deque(maxlen=min(max(_MAX_VALUES // max(stream.width, 1), 2), _MAX_BLOCKS))
        self._is_woken = False
        self.lost_rows = 0

    def put(self, block: Block) -> None:
        """Queue `block` and wake the reader. A full queue drops its oldest block."""
        if len(self._blocks) == self._blocks.maxlen:
            self.lost_rows += sum(len(oldest.times) for oldest in self._pop(1))
        self._blocks.append(block)
        if not self._is_woken:
            self._is_woken = True
            self._wake()

    def take(self, most: int | None = None) -> Block | None:
        """Remove and return up to `most` fresh rows, or None. The rest wait for the next call."""
        self._is_woken = False
        if not (blocks := self._pop(len(self._blocks))):
            return None
        block = self.stream.join(blocks)
        is_fresh = lsl.now() - block.times <= self._oldest_s
        self.lost_rows += int((~is_fresh).sum())
        is_later = is_fresh & (np.cumsum(is_fresh) > (most or np.inf))
        if is_later.any():
            self._blocks.appendleft(block.rows(is_later))
            self._wake()
        return block.rows(is_fresh & ~is_later) if is_fresh.any() else None

    def _pop(self, count: int) -> list[Block]:
        popped: list[Block] = []
        try:
            while len(popped) < count:
                popped.append(self._blocks.popleft())
        except IndexError:  # the other thread was quicker
            pass
        return popped
