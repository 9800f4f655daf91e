"""The model of one window."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, IntArray
from rtbci.mvar.lags import as_coefficients, usable_rows
from rtbci.mvar.ridge import DeltaTuner, RidgeFit
from rtbci.mvar.sources import Unmixer
from rtbci.signal.windows import Window

_PUBLISHED_ICA_ITERATIONS = 10
_SETTLING_SCORES = 12
# Low-passed data are best predicted by huge coefficients that undo the filter and drown the links.
_EMPTY_BAND_DELTA = 0.2


@dataclass(frozen=True)
class Fitted:
    """A fit, and how to read it in terms of the published nodes."""

    fit: RidgeFit
    signals: FloatArray  # (n_samples, n), what was fitted
    projection: FloatArray  # (n, n_channels), from channels to `signals`
    change: tuple[FloatArray, FloatArray] | None = None  # U and U⁻¹, if the ICA came after the fit

    @cached_property
    def coefs(self) -> FloatArray:
        """[lag, sink, source]"""
        coefs = as_coefficients(self.fit.weights)
        return coefs if self.change is None else self.change[0] @ coefs @ self.change[1]

    @property
    def sources(self) -> FloatArray:
        return self.signals if self.change is None else self.signals @ self.change[0].T

    @cached_property
    def noise(self) -> FloatArray:
        """The covariance of the residuals."""
        residuals = self.fit.residuals() if self.change is None else self.fit.residuals() @ self.change[0].T
        return np.atleast_2d(np.cov(residuals.T))


class WindowModel:
    """Fits the last `length` samples on each hop, and tunes its δ on the samples that follow."""

    def __init__(self, length: int, delta: float | None, by_lapack: bool = False) -> None:
        """A `delta` of None is tuned."""
        self.length, self._by_lapack = length, by_lapack
        self.delta = delta
        self.is_delta_frozen = self._is_given = delta is not None
        self._tuner: DeltaTuner | None = None
        self._newest: Fitted | None = None
        self.trusted: Fitted | None = None  # the last fit, once it is learnt from, unless its window was invalid
        self._projected: tuple[FloatArray, FloatArray, FloatArray] | None = None  # samples, projection, signals
        self._error = 0.0
        self._n_scores = 0

    @property
    def held_out_error(self) -> float | None:
        """The recent error on unseen samples, as a share of their power. None while δ and the sources first settle."""
        return self._error if self._n_scores >= _SETTLING_SCORES else None

    def freeze(self, is_frozen: bool) -> None:
        self.is_delta_frozen = self._is_given or (is_frozen and self.delta is not None)

    def fit(self, window: Window, projection: FloatArray, order: int, unmixer: Unmixer | None = None) -> Fitted:
        """With an `unmixer`, the sources come from this fit's own residuals, as published."""
        signals = self._project(window, projection)
        fit = self._regress(window, signals, order)
        change = None
        if unmixer:
            residuals = fit.residuals()
            residuals -= residuals.mean(axis=0)
            self._whiten(unmixer, residuals.T @ residuals / len(residuals))
            scale = float(np.abs(residuals).mean()) or 1.0
            rows = (residuals / scale).astype(np.float32)
            list(unmixer.rotate(rows, len(rows), scale, _PUBLISHED_ICA_ITERATIONS, 0.0))
            change = unmixer.unmixing, unmixer.mixing
        self._newest = Fitted(fit, signals, projection, change)
        return self._newest

    def _regress(self, window: Window, signals: FloatArray, order: int) -> RidgeFit:
        rows, delta = rows_to_fit(window.clean[-self.length :], order), self.delta
        if delta is None:
            delta = 0.1 * float(np.linalg.norm(signals[rows]) / np.sqrt(signals.shape[1]))
        return RidgeFit(signals, rows, order, delta, by_lapack=self._by_lapack)

    def _whiten(self, unmixer: Unmixer, covariance: FloatArray) -> None:
        unmixer.whiten(covariance)

    def _project(self, window: Window, projection: FloatArray) -> FloatArray:
        """While the projection stays the same, only the new samples need it."""
        samples, n_new, last = window.samples[-self.length :], window.n_new, self._projected
        if last and last[1] is projection and np.array_equal(last[0][n_new:], samples[:-n_new]):
            signals = np.vstack([last[2][n_new:], samples[-n_new:] @ projection.T])
        else:
            signals = samples @ projection.T
        self._projected = samples, projection, signals
        return signals

    def learn(self, window: Window, has_empty_band: bool) -> None:
        """Score the previous fit on the samples that it has not seen."""
        previous, self.trusted = self.trusted, self._newest if window.valid else None
        if previous is None or self.trusted is None:
            return
        fit = previous.fit
        unseen = slice(-min(window.n_new, self.length) - fit.order, None)
        rows = usable_rows(window.clean[unseen], fit.order)
        if not len(rows) or not fit.natural_delta:
            return
        error, slope = fit.score(window.samples[unseen] @ previous.projection.T, rows)
        self._error = 0.9 * self._error + 0.1 * error if self._n_scores else error
        self._n_scores += 1
        if not self.is_delta_frozen:
            self._tune(slope, fit, has_empty_band)

    def _tune(self, slope: float, fit: RidgeFit, has_empty_band: bool) -> None:
        self._tuner = self._tuner or DeltaTuner(fit.delta)
        # Below the size of the errors, and far above that of the data, the loss is too flat to find the way back.
        least = _EMPTY_BAND_DELTA if has_empty_band else np.sqrt(min(self._error, 1) / len(fit.rows))
        self._tuner.step(slope, least * fit.natural_delta, 3 * fit.natural_delta)
        self.delta = self._tuner.delta


def rows_to_fit(clean: BoolArray, order: int) -> IntArray:
    """Features keep flowing through an artifact, marked as invalid. So with too few clean rows, all are taken."""
    rows = usable_rows(clean, order)
    return rows if len(rows) >= len(clean) / 4 else np.arange(order, len(clean))
