"""The window model as Bagh, Kopp and Jahanian Najafabadi published it."""

from collections import deque
from functools import partial

import numpy as np

from rtbci.arrays import BoolArray, FloatArray
from rtbci.mvar.fast import WindowModel, rows_to_fit
from rtbci.mvar.givens import GivensQr
from rtbci.mvar.lags import along, regressors
from rtbci.mvar.order import FAR, HISTORY, MAX_AUTO_ORDER, NEAR, SURPRISE_PERCENTILE
from rtbci.mvar.ridge import Adam, RidgeFit
from rtbci.mvar.sources import Unmixer, rank_of
from rtbci.signal.windows import Window

FIRST_DELTA, LEARNING_RATE = 0.12, 0.1
_ADAM_EPSILON = 1e-8
_LEAST_RIDGE_SHARE = 1e-10  # of a column's energy; Adam takes δ to 0, and an average reference needs some


class SlidingWindow:
    """The QR factor of a window's rows. On each hop, the new rows are rotated in and the old ones out."""

    def __init__(self, qr: GivensQr, signals: FloatArray, clean: BoolArray) -> None:
        self.qr, self.signals, self.clean, self.rows = qr, signals, clean, rows_to_fit(clean, qr.order)
        qr.add(regressors(signals, self.rows, qr.order, with_target=True))

    def slide(self, signals: FloatArray, clean: BoolArray, n_new: int) -> bool:
        """False if the factor must be built again."""
        qr, old_signals, old_rows, rows = self.qr, self.signals, self.rows, rows_to_fit(clean, self.qr.order)
        self.signals, self.clean, self.rows = signals, clean, rows
        if signals.shape != old_signals.shape or not np.allclose(signals[:-n_new], old_signals[n_new:], 1e-10, 0):
            return False
        entering, leaving = np.setdiff1d(rows, old_rows - n_new), np.setdiff1d(old_rows, rows + n_new)
        if len(entering) + len(leaving) > len(rows):
            return False
        qr.add(regressors(signals, entering, qr.order, with_target=True))
        is_sound = qr.remove(regressors(old_signals, leaving, qr.order, with_target=True))
        return is_sound and not qr.has_drifted(partial(along, signals, rows))


class RollingAic:
    """Their Algorithm 1: which orders to try on each hop."""

    def __init__(self, max_order: int) -> None:
        self.order, self.max_order = 1, max_order
        self._moments: FloatArray | None = None
        self._changes: deque[FloatArray] = deque(maxlen=HISTORY)

    def candidates(self, signals: FloatArray) -> range:
        last, self._moments, reach = self._moments, np.array([signals.mean(), signals.std()]), NEAR
        if last is not None:
            change = np.abs(self._moments - last)
            if self._changes and (change > np.percentile(self._changes, SURPRISE_PERCENTILE, axis=0)).any():
                reach = FAR
            self._changes.append(change)
        return range(max(1, self.order - reach), min(self.max_order, self.order + reach) + 1)


def aic(residuals: FloatArray, order: int, rank: int) -> float:
    """Akaike's criterion, within the `rank` dimensions that the signals have. Infinite where the fit has failed."""
    variances = np.linalg.eigvalsh(residuals.T @ residuals / len(residuals))[residuals.shape[1] - rank :]
    if len(residuals) < (order + 1) * rank or not rank or variances[0] <= 0:
        return np.inf
    return float(np.log(variances).sum() + 2 * order * rank**2 / len(residuals))


class PublishedModel(WindowModel):
    def __init__(self, length: int, delta: float | None) -> None:
        super().__init__(length, delta)
        self.delta: float = FIRST_DELTA if delta is None else delta
        self.learning_rate, self._adam = LEARNING_RATE, Adam(_ADAM_EPSILON)
        self._sliding: SlidingWindow | None = None
        self.n_rebuilds = 0

    def _regress(self, window: Window, signals: FloatArray, order: int) -> RidgeFit:
        sliding, clean = self._sliding, window.clean[-self.length :]
        is_wide_enough = sliding is not None and order <= sliding.qr.order <= order + FAR + NEAR
        if not (sliding and is_wide_enough and sliding.slide(signals, clean, window.n_new)):
            sliding = self._rebuild(signals, clean, order)
        return RidgeFit(signals, sliding.rows, order, self.delta, self._with_delta(sliding, order).factor())

    def _rebuild(self, signals: FloatArray, clean: BoolArray, order: int) -> SlidingWindow:
        # A δ that Adam moves stays out of the sliding factor, because taking a ridge out again would cost its accuracy.
        least = _LEAST_RIDGE_SHARE * float(np.sum(signals**2)) / signals.shape[1] + 1e-100
        qr = GivensQr(signals.shape[1], order, max(least, self.delta**2 * self._is_given))
        self._sliding, self.n_rebuilds = SlidingWindow(qr, signals, clean), self.n_rebuilds + 1
        return self._sliding

    def _with_delta(self, sliding: SlidingWindow, order: int) -> GivensQr:
        qr = sliding.qr.at_order(order)
        qr.raise_ridge(self.delta**2)
        return qr

    def _whiten(self, unmixer: Unmixer, covariance: FloatArray) -> None:
        unmixer.whiten_near_last(covariance)

    def _tune(self, slope: float, fit: RidgeFit, has_empty_band: bool) -> None:
        assert self.trusted
        self.delta = abs(self.delta - self.learning_rate * self._adam.direction(self.trusted.fit.own_error_slope()))

    def choose_order(self, search: RollingAic) -> None:
        """Among the search's candidates, on the window that was fitted last."""
        if not (self.trusted and (sliding := self._sliding)):
            return
        signals, orders = sliding.signals, search.candidates(sliding.signals)
        if sliding.qr.order < orders[-1]:
            sliding = self._rebuild(signals, sliding.clean, orders[-1])
        factor, rank = self._with_delta(sliding, orders[-1]).factor(), rank_of(signals.T @ signals)
        lags, targets = regressors(signals, sliding.rows, orders[-1]), signals[sliding.rows]
        scores = [aic(targets - lags[:, : p * signals.shape[1]] @ factor.weights(p), p, rank) for p in orders]
        search.order = orders[int(np.argmin(scores))]  # if all fail, the lowest, which is the way back


def highest_order(n_samples: int, n_nodes: int) -> int:
    """Above it, a window's residuals have fewer dimensions than there are nodes, and no AIC."""
    return max(1, min(MAX_AUTO_ORDER, n_samples // (n_nodes + 1) - 1, n_samples // 4))
