"""The model order, by a rolling search on Akaike's criterion (RAIC)."""

import numpy as np

from rtbci.arrays import FloatArray, IntArray
from rtbci.connectivity.fit.memory import Memory
from rtbci.signal.ring import RingBuffer

MAX_AUTO_ORDER = 30
HISTORY = 240  # hops, against which a change of the window's mean or spread is judged
SURPRISE_PERCENTILE = 90
NEAR = 1  # orders on each side that an ordinary search tries
FAR = 5  # and one after a surprise
_FULL_SEARCHES_AT_START = 4
_FULL_SEARCH_EVERY = 16  # hops
_DRIFT = 0.5  # how far an order's fit may gain on another's, for each node, while the whole memory is replaced


def _penalties(orders: IntArray, n_rows: int, rank: int) -> FloatArray:
    """What the small-sample AIC adds to each order's log determinant. Infinite where the rows are too few.

    The ridge leaves no freedom in a null space, so a lag has `rank` effective parameters per equation.
    """
    spare_rows = n_rows - rank * (orders + 1) - 1
    return np.where(spare_rows > 0, rank * (n_rows + rank * orders) / np.maximum(spare_rows, 1), np.inf)


class OrderSearch:
    """Looks at ±1 orders, or at ±5 when the window's mean or spread has jumped.

    At start-up, and now and then afterwards, it looks at all: the AIC can be flat up to a lone late lag. An order
    that lost by a wide margin is left out until the memory has changed enough to close it.
    """

    def __init__(self, max_order: int) -> None:
        self._max_order = max_order
        self.order = 1
        self._n_updates = 0
        self._last_moments: FloatArray | None = None
        self._changes = RingBuffer(HISTORY, (2,))
        self._least_gaps = np.full(max_order + 1, -np.inf)  # of each order's log determinant over the present one's
        self._known_for = (0, 0)  # the memory's rebuild and the rank that the gaps belong to
        self._stop = 0

    def update(self, window: FloatArray, memory: Memory, rank: int) -> None:
        """Move `order` to the best of the orders within reach, by the AIC of the `memory`."""
        reach = self._reach(np.array([window.mean(), window.std()]))
        near = np.arange(max(1, self.order - reach), min(self._max_order, self.order + reach) + 1)
        penalties = _penalties(np.arange(self._max_order + 1), memory.n_rows, rank)
        self._least_gaps -= _DRIFT * rank * (memory.stop - self._stop) / max(memory.n_rows, 1)
        if self._known_for != (memory.n_rebuilds, rank):
            self._least_gaps[:] = -np.inf
        self._known_for = (memory.n_rebuilds, rank)
        self._stop = memory.stop
        with np.errstate(invalid="ignore"):
            rivals = near[~(self._least_gaps[near] + penalties[near] > penalties[self.order]) | (near == self.order)]
            if len(rivals) == 1:
                return
            orders = range(rivals[0], rivals[-1] + 1)
            fits = memory.factor(orders[-1]).log_dets(orders)
            best = int((fits + penalties[orders]).argmin())  # if all fail, the lowest, which is the way back
            if orders[best] != self.order:
                self._least_gaps[:] = -np.inf
            gaps = np.minimum(fits - fits[best], _DRIFT * rank)
        self.order = orders[best]
        self._least_gaps[orders] = np.where(np.isfinite(fits + fits[best]), gaps, -np.inf)

    def _reach(self, moments: FloatArray) -> int:
        last = self._last_moments
        self._last_moments = moments
        self._n_updates += 1
        change = np.abs(moments - (moments if last is None else last))
        self._changes.write(change[None])
        if self._n_updates <= _FULL_SEARCHES_AT_START or self._n_updates % _FULL_SEARCH_EVERY == 0:
            return self._max_order
        seen = self._changes.newest(HISTORY)
        is_surprise = (seen < change).sum(axis=0) > SURPRISE_PERCENTILE / 100 * (len(seen) - 1)
        return FAR if is_surprise.any() else NEAR
