"""The window model as Bagh, Kopp and Jahanian Najafabadi published it. Its Givens rotations keep it on the CPU."""

from collections import deque
from functools import partial

import numpy as np

from rtbci.arrays import BoolArray, FloatArray
from rtbci.connectivity.fit.delta import Adam
from rtbci.connectivity.fit.givens import GivensQr
from rtbci.connectivity.fit.lags import along, regressors, rows_to_fit
from rtbci.connectivity.fit.order import FAR, HISTORY, MAX_AUTO_ORDER, NEAR, SURPRISE_PERCENTILE
from rtbci.connectivity.fit.ridge import RidgeFit
from rtbci.connectivity.models.segment import Segment
from rtbci.connectivity.models.window import WindowModel
from rtbci.connectivity.sources.unmixer import Unmixer, rank_of

FIRST_DELTA = 0.12
LEARNING_RATE = 0.1
_ADAM_EPSILON = 1e-8
_MIN_RIDGE_SHARE = 1e-10  # of a column's energy; Adam takes δ to 0, and an average reference needs some


class SlidingWindow:
    """The QR factor of a window's rows. On each hop, the new rows are rotated in and the old ones out."""

    def __init__(self, qr: GivensQr, signals: FloatArray, clean: BoolArray) -> None:
        self.qr = qr
        self._hold(signals, clean)
        qr.add(regressors(signals, self.rows, qr.order, with_target=True))

    def _hold(self, signals: FloatArray, clean: BoolArray) -> None:
        self.signals = signals
        self.clean = clean
        self.rows = rows_to_fit(clean, self.qr.order)

    def slide(self, signals: FloatArray, clean: BoolArray, n_new: int) -> bool:
        """False if the factor must be built again."""
        qr = self.qr
        old_signals = self.signals
        old_rows = self.rows
        self._hold(signals, clean)
        if signals.shape != old_signals.shape or not np.allclose(signals[:-n_new], old_signals[n_new:], 1e-10, 0):
            return False
        entering = np.setdiff1d(self.rows, old_rows - n_new)
        leaving = np.setdiff1d(old_rows, self.rows + n_new)
        if len(entering) + len(leaving) > len(self.rows):
            return False
        qr.add(regressors(signals, entering, qr.order, with_target=True))
        is_sound = qr.remove(regressors(old_signals, leaving, qr.order, with_target=True))
        return is_sound and not qr.has_drifted(partial(along, signals, self.rows))


class RollingAic:
    """Their Algorithm 1: which orders to try on each hop."""

    def __init__(self, max_order: int) -> None:
        self.order = 1
        self.max_order = max_order
        self._moments: FloatArray | None = None
        self._changes: deque[FloatArray] = deque(maxlen=HISTORY)

    def candidates(self, signals: FloatArray) -> range:
        """The orders near the present one, or more of them if the window's mean or spread has jumped."""
        moments = np.array([signals.mean(), signals.std()])
        reach = NEAR
        if self._moments is not None:
            change = np.abs(moments - self._moments)
            if self._changes and (change > np.percentile(self._changes, SURPRISE_PERCENTILE, axis=0)).any():
                reach = FAR
            self._changes.append(change)
        self._moments = moments
        return range(max(1, self.order - reach), min(self.max_order, self.order + reach) + 1)


def aic(residuals: FloatArray, order: int, rank: int) -> float:
    """Akaike's criterion, within the `rank` dimensions that the signals have. Infinite where the fit has failed."""
    variances = np.linalg.eigvalsh(residuals.T @ residuals / len(residuals))[residuals.shape[1] - rank :]
    if len(residuals) < (order + 1) * rank or not rank or variances[0] <= 0:
        return np.inf
    return float(np.log(variances).sum() + 2 * order * rank**2 / len(residuals))


class PublishedModel(WindowModel):
    """The window itself slides by Givens rotations, and Adam tunes δ on the fit's own error."""

    def __init__(self, length: int, delta: float | None) -> None:
        super().__init__(length, delta)
        self.delta: float = FIRST_DELTA if delta is None else delta
        self.learning_rate = LEARNING_RATE
        self.n_rebuilds = 0
        self._adam = Adam(_ADAM_EPSILON)
        self._sliding: SlidingWindow | None = None

    def _regress(self, segment: Segment, signals: FloatArray, order: int) -> RidgeFit:
        sliding = self._sliding
        clean = segment.clean[-self.length :]
        is_wide_enough = sliding is not None and order <= sliding.qr.order <= order + FAR + NEAR
        if not (sliding and is_wide_enough and sliding.slide(signals, clean, segment.n_new)):
            sliding = self._rebuild(signals, clean, order)
        return RidgeFit(signals, sliding.rows, order, self.delta, self._with_delta(sliding, order).factor())

    def _rebuild(self, signals: FloatArray, clean: BoolArray, order: int) -> SlidingWindow:
        ridge = _MIN_RIDGE_SHARE * float(np.sum(signals**2)) / signals.shape[1] + 1e-100
        # A δ that Adam moves stays out of the sliding factor, because taking a ridge out again would cost its accuracy.
        if self._is_delta_given:
            ridge = max(ridge, self.delta**2)
        self._sliding = SlidingWindow(GivensQr(signals.shape[1], order, ridge), signals, clean)
        self.n_rebuilds += 1
        return self._sliding

    def _with_delta(self, sliding: SlidingWindow, order: int) -> GivensQr:
        qr = sliding.qr.at_order(order)
        qr.raise_ridge(self.delta**2)
        return qr

    def _whiten(self, unmixer: Unmixer, covariance: FloatArray) -> None:
        unmixer.whiten_near_last(covariance)

    def _tune(self, slope: float, fit: RidgeFit, is_low_passed: bool) -> None:
        assert self.trusted
        self.delta = abs(self.delta - self.learning_rate * self._adam.direction(self.trusted.fit.own_error_slope()))

    def choose_order(self, search: RollingAic) -> None:
        """Among the search's candidates, on the window that was fitted last."""
        if not (self.trusted and (sliding := self._sliding)):
            return
        signals = sliding.signals
        orders = search.candidates(signals)
        if sliding.qr.order < orders[-1]:
            sliding = self._rebuild(signals, sliding.clean, orders[-1])
        factor = self._with_delta(sliding, orders[-1]).factor()
        rank = rank_of(signals.T @ signals)
        lags = regressors(signals, sliding.rows, orders[-1])
        targets = signals[sliding.rows]
        scores = [aic(targets - lags[:, : p * signals.shape[1]] @ factor.weights(p), p, rank) for p in orders]
        search.order = orders[int(np.argmin(scores))]  # if all fail, the lowest, which is the way back


def highest_order(n_samples: int, n_nodes: int) -> int:
    """Above it, a window's residuals have fewer dimensions than there are nodes, and no AIC."""
    return max(1, min(MAX_AUTO_ORDER, n_samples // (n_nodes + 1) - 1, n_samples // 4))
