"""A ring buffer that never moves its contents."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class RingBuffer:
    """Holds the last `capacity` rows, addressed by their count since the start."""

    def __init__(
        self, capacity: int, row_shape: tuple[int, ...] = (), dtype: DTypeLike = np.float64, xp: Any = np
    ) -> None:
        """With CuPy as `xp`, the rows lie on the GPU."""
        self._xp = xp
        self._rows = xp.zeros((capacity, *row_shape), dtype)
        self.written = 0

    def __len__(self) -> int:
        return min(self.written, len(self._rows))

    def write(self, rows: NDArray[Any]) -> None:
        """Append `rows`, overwriting the oldest."""
        capacity = len(self._rows)
        kept = rows[-capacity:]
        self.written += len(rows)
        at = (self.written - len(kept)) % capacity
        before_wrap = min(len(kept), capacity - at)
        self._rows[at : at + before_wrap] = kept[:before_wrap]
        if before_wrap < len(kept):
            self._rows[: len(kept) - before_wrap] = kept[before_wrap:]

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """A copy of rows `start` to `stop`."""
        if not self.written - len(self) <= start <= stop <= self.written:
            raise IndexError(f"rows {start}:{stop} are not among the last {len(self)} of {self.written}")
        at = start % len(self._rows)
        beyond = at + stop - start - len(self._rows)
        if beyond <= 0:
            return self._rows[at : at + stop - start].copy()
        return self._xp.concatenate([self._rows[at:], self._rows[:beyond]])

    def at(self, counts: NDArray[Any]) -> NDArray[Any]:
        """A copy of these rows, which must still be held."""
        return self._rows[counts % len(self._rows)]

    def newest(self, count: int) -> NDArray[Any]:
        """A copy of the last `count` rows, or of all if there are fewer."""
        return self.read(self.written - min(count, len(self)), self.written)
