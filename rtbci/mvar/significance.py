"""A significance level for each link's PDC, from surrogates of the last half minute."""

import numpy as np
from scipy.special import ndtr
from scipy.stats import false_discovery_control

from rtbci.arrays import FloatArray
from rtbci.mvar.fast import Fitted
from rtbci.mvar.lags import as_coefficients
from rtbci.mvar.pdc import band_pdc
from rtbci.mvar.ridge import RidgeFit
from rtbci.signal.bands import Bands
from rtbci.signal.ring import RingBuffer

_BASELINE_WINDOWS = 15
_FEWEST_SURROGATES, _REMEMBERED_SURROGATES = 20, 80
_POWER = 1 / 2  # makes a PDC without a link about normal
_TAIL_ALLOWANCE = 1.05  # what skew remains after that


class Significance:
    """Each hop fits one surrogate, in which every source comes from another moment of the baseline.

    That keeps each source's spectrum and breaks every link.
    """

    def __init__(self, bands: Bands, length: int) -> None:
        self._bands, self._length = bands, length
        self._rng = np.random.default_rng(0)
        self._baseline: RingBuffer | None = None
        self._nodes = np.empty(0)
        self._count = 0

    def learn(self, fitted: Fitted, n_new: int, nodes: np.ndarray) -> None:
        size, length = len(nodes), self._length
        if self._baseline is None or not np.array_equal(nodes, self._nodes):
            self._baseline, self._nodes, self._count = RingBuffer(_BASELINE_WINDOWS * length, (size,)), nodes, 0
            self._mean, self._square = np.zeros((2, len(self._bands.names), size, size), np.float32)
        self._baseline.write(fitted.sources[-n_new:])
        if len(self._baseline) < 3 * length:
            return
        baseline = self._baseline.newest(len(self._baseline))
        starts = self._rng.permutation(np.linspace(0, len(baseline) - length, size).astype(int))
        surrogate = np.take_along_axis(baseline, starts + np.arange(length)[:, None], axis=0)
        fit = fitted.fit
        weights = RidgeFit(surrogate, np.arange(fit.order, length), fit.order, fit.delta).weights
        value = band_pdc(as_coefficients(weights), self._bands) ** _POWER
        self._count = min(self._count + 1, _REMEMBERED_SURROGATES)
        self._mean += (value - self._mean) / self._count
        self._square += (value**2 - self._square) / self._count

    def levels(self, pdc: FloatArray, nodes: np.ndarray) -> FloatArray:
        """The false-discovery rate, within its band, at which each link passes. 1 until there is a baseline."""
        levels = np.ones_like(pdc)
        if self._count < _FEWEST_SURROGATES or len(nodes) < 2 or not np.array_equal(nodes, self._nodes):
            return levels
        is_link = ~np.eye(len(nodes), dtype=bool)
        mean = self._mean[:, is_link] + 1e-12
        # One link's spread is too noisy for a far tail, so it is never taken as less than the band's typical one.
        spread = np.sqrt(np.maximum(self._square[:, is_link] / mean**2 - 1, 1e-6))
        spread = np.maximum(spread, np.median(spread, axis=1, keepdims=True))
        spread *= _TAIL_ALLOWANCE * np.sqrt(1 + 3 / self._count)
        levels[:, is_link] = false_discovery_control(ndtr((1 - pdc[:, is_link] ** _POWER / mean) / spread), axis=1)
        return levels
