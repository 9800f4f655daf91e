"""The model order, by a rolling search on Akaike's criterion (RAIC)."""

from collections import deque

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.mvar.givens import GivensFactor

_HISTORY = 240
_SURPRISE_PERCENTILE = 90
_NEAR, _FAR = 1, 5
_FULL_SEARCHES_AT_START, _FULL_SEARCH_EVERY = 4, 16


def aic(factor: GivensFactor, orders: range, n_nodes: int, rank: int, n_rows: int) -> FloatArray:
    """The small-sample AIC of each order, all read from one factor. Infinite where the rows are too few.

    The ridge leaves no freedom in a null space, so a lag has `rank` effective parameters per equation.
    """
    scores = np.full(len(orders), np.inf)
    residual = factor.scatter(slice(orders[-1] * n_nodes, None), n_nodes)
    for i, order in reversed(list(enumerate(orders))):
        spare_rows = n_rows - rank * (order + 1) - 1
        sign, log_det = np.linalg.slogdet(residual)
        if spare_rows > 0 and sign > 0:
            scores[i] = log_det + rank * (n_rows + rank * order) / spare_rows
        if i:
            residual += factor.scatter(slice((order - 1) * n_nodes, order * n_nodes), n_nodes)
    return scores


class OrderSearch:
    """Looks at ±1 orders, or at ±5 when the window's mean or spread has jumped.

    At start-up, and now and then afterwards, it looks at all: the AIC can be flat up to a lone late lag.
    """

    def __init__(self, max_order: int) -> None:
        self._max_order = max_order
        self.order = 1
        self._n_updates = 0
        self._last_moments: FloatArray | None = None
        self._changes: deque[FloatArray] = deque(maxlen=_HISTORY)

    def update(self, window: FloatArray, factor: GivensFactor, n_nodes: int, rank: int, n_rows: int) -> None:
        reach = self._reach(np.array([window.mean(), window.std()]))
        orders = range(max(1, self.order - reach), min(self._max_order, self.order + reach) + 1)
        # If every candidate fails, this is the lowest of them, which is the way back.
        self.order = orders[int(aic(factor, orders, n_nodes, rank, n_rows).argmin())]

    def _reach(self, moments: FloatArray) -> int:
        last, self._last_moments = self._last_moments, moments
        self._n_updates += 1
        change = np.abs(moments - (moments if last is None else last))
        self._changes.append(change)
        if self._n_updates <= _FULL_SEARCHES_AT_START or self._n_updates % _FULL_SEARCH_EVERY == 0:
            return self._max_order
        return _NEAR if (change <= np.percentile(self._changes, _SURPRISE_PERCENTILE, axis=0)).all() else _FAR
