"""The window model: a ridge MVAR of the last seconds, fitted afresh on each hop."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from scipy.optimize import minimize_scalar

from rtbci.arrays import BoolArray
from rtbci.connectivity.devices import Array, device_of
from rtbci.connectivity.fit.delta import DeltaTuner
from rtbci.connectivity.fit.lags import rows_to_fit, usable_rows
from rtbci.connectivity.fit.ridge import RidgeFit
from rtbci.connectivity.models.segment import Segment
from rtbci.connectivity.sources.unmixer import Unmixer, Unmixing

_ICA_ITERATIONS = 10  # on a window's own residuals, as in Bagh, Kopp and Jahanian Najafabadi
_SETTLING_SCORES = 12
_FIRST_DELTA_SHARE = 0.1  # of the δ that weighs as much as the data
# Low-passed data are best predicted by huge coefficients that undo the filter and drown the links.
_LOW_PASSED_DELTA_SHARE = 0.2
_MIN_DELTA_SHARE = 0.01
_MAX_DELTA_SHARE = 3.0
_UNSEEN_SHARE = 1 / 8  # of a window, as a hop of 0.25 s is of 2 s


@dataclass(frozen=True)
class WindowFit:
    """A fit, and how to read it in terms of the published nodes."""

    fit: RidgeFit
    signals: Array  # (n_samples, n), what was fitted
    projection: Array  # (n, n_channels), from channels to `signals`
    unmixing: Unmixing | None = None  # if the ICA came after the fit

    @cached_property
    def coefs(self) -> Array:
        """[lag, sink, source]"""
        coefs = self.fit.coefs
        return self.unmixing.matrix @ coefs @ self.unmixing.mixing if self.unmixing else coefs

    @cached_property
    def sources(self) -> Array:
        """The nodes' signals, shape (n_samples, n)."""
        return self.signals @ self.unmixing.matrix.T if self.unmixing else self.signals

    @cached_property
    def noise(self) -> Array:
        """The covariance of the nodes' residuals."""
        noise = self.fit.noise
        return self.unmixing.matrix @ noise @ self.unmixing.matrix.T if self.unmixing else noise

    def of_sources(self) -> RidgeFit:
        """The same regression on the nodes' own signals, for tests of its weights."""
        fit = self.fit
        return RidgeFit(self.sources, fit.rows, fit.order, fit.delta, in_double=True) if self.unmixing else fit


class WindowModel:
    """Fits the last `length` samples on each hop, and tunes its δ on the samples that follow."""

    def __init__(self, length: int, delta: float | None, in_double: bool = False) -> None:
        """A `delta` of None is tuned. `in_double` is as for `RidgeFit`."""
        self.length = length
        self._in_double = in_double
        self.delta = delta
        self.is_delta_frozen = self._is_delta_given = delta is not None
        self._tuner: DeltaTuner | None = None
        self._error = 0.0
        self._n_scores = 0
        self.forget_fits()

    def forget_fits(self) -> None:
        """Let go of all that lies on a device. δ stays."""
        self._newest: WindowFit | None = None
        self.trusted: WindowFit | None = None  # the last fit, once it is learnt from, unless its window was invalid

    @property
    def held_out_error(self) -> float | None:
        """The recent error on unseen samples, as a share of their power. None while δ and the sources first settle."""
        return self._error if self._n_scores >= _SETTLING_SCORES else None

    def freeze(self, is_frozen: bool) -> None:
        """Stop tuning δ, or go on."""
        self.is_delta_frozen = self._is_delta_given or (is_frozen and self.delta is not None)

    def fit(self, segment: Segment, projection: Array, order: int, unmixer: Unmixer | None = None) -> WindowFit:
        """Fit the signals `samples @ projection.T`. With an `unmixer`, the sources come from the fit's residuals."""
        signals = self._project(segment, projection)
        fit = self._regress(segment, signals, order)
        self._newest = WindowFit(fit, signals, projection, self._separate(fit, unmixer) if unmixer else None)
        return self._newest

    def _project(self, segment: Segment, projection: Array) -> Array:
        """While the projection stays the same, only the new samples need it."""
        samples = segment.on_device[-self.length :]
        last = self._newest
        n_old = len(samples) - segment.n_new
        if not (last and last.projection is projection and segment.continues and n_old > 0):
            return samples @ projection.T
        return device_of(samples).xp.concatenate([last.signals[-n_old:], samples[n_old:] @ projection.T])

    def _regress(self, segment: Segment, signals: Array, order: int) -> RidgeFit:
        rows = rows_to_fit(segment.clean[-self.length :], order)
        delta = self.delta
        if delta is None:
            device = device_of(signals)
            fitted = signals[device.index(rows)]
            delta = _FIRST_DELTA_SHARE * math.sqrt(float(device.xp.vdot(fitted, fitted)) / signals.shape[1])
        return RidgeFit(signals, rows, order, delta, in_double=self._in_double)

    def _separate(self, fit: RidgeFit, unmixer: Unmixer) -> Unmixing:
        residuals = fit.residuals - fit.residuals.mean(axis=0)
        self._whiten(unmixer, residuals.T @ residuals / len(residuals))
        scale = float(abs(residuals).mean()) or 1.0
        rows = (residuals / scale).astype("float32")
        for _ in unmixer.rotate(rows, len(rows), scale, _ICA_ITERATIONS, trusted_turn=0.0):
            pass
        return unmixer.current

    def _whiten(self, unmixer: Unmixer, covariance: Array) -> None:
        unmixer.whiten(covariance)

    def learn(self, segment: Segment, is_valid: bool, is_low_passed: bool) -> None:
        """Score the previous fit on the samples that it has not seen, and tune δ by that."""
        previous = self.trusted
        self.trusted = self._newest if is_valid else None
        if previous is None or self.trusted is None:
            return
        fit = previous.fit
        unseen = slice(-min(segment.n_new, self.length) - fit.order, None)
        rows = usable_rows(segment.clean[unseen], fit.order)
        if not len(rows) or not fit.natural_delta:
            return
        error, slope = fit.score(segment.on_device[unseen] @ previous.projection.T, rows)
        self._error = 0.9 * self._error + 0.1 * error if self._n_scores else error
        self._n_scores += 1
        if not self.is_delta_frozen:
            self._tune(slope, fit, is_low_passed)

    def choose_delta(self, windows: Sequence[tuple[Array, BoolArray]], order: int, is_low_passed: bool) -> None:
        """Hold δ where the first rows of these signals, each with its clean samples, best predict their last."""
        if self._is_delta_given:
            return
        cases = []
        for signals, clean in windows:
            rows = rows_to_fit(clean[-self.length :], order)
            n_unseen = max(1, round(_UNSEEN_SHARE * len(rows)))
            cases.append((signals[-self.length :], rows[:-n_unseen], rows[-n_unseen:]))
        natural = statistics.median(RidgeFit(signals, seen, order, 1.0).natural_delta for signals, seen, _ in cases)

        def loss(log_share: float) -> float:
            delta = natural * math.exp(log_share)
            fits = ((RidgeFit(signals, seen, order, delta), signals, unseen) for signals, seen, unseen in cases)
            return sum(math.log(fit.score(signals, unseen)[0]) for fit, signals, unseen in fits)

        bounds = math.log(_LOW_PASSED_DELTA_SHARE if is_low_passed else _MIN_DELTA_SHARE), math.log(_MAX_DELTA_SHARE)
        self.delta = natural * math.exp(minimize_scalar(loss, bounds=bounds, options={"xatol": 0.05}).x)
        self.is_delta_frozen = True

    def _tune(self, slope: float, fit: RidgeFit, is_low_passed: bool) -> None:
        self._tuner = self._tuner or DeltaTuner(fit.delta)
        # Below the size of the errors, and far above that of the data, the loss is too flat to find the way back.
        least = _LOW_PASSED_DELTA_SHARE if is_low_passed else math.sqrt(min(self._error, 1) / len(fit.rows))
        self._tuner.step(slope, least * fit.natural_delta, _MAX_DELTA_SHARE * fit.natural_delta)
        self.delta = self._tuner.delta
