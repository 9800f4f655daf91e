"""Kalman-TVAR features, after Kostoglou and Müller-Putz."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from rtbci.arrays import FloatArray
from rtbci.decoding.features.base import Features, as_windows
from rtbci.tvar.kalman import Kalman
from rtbci.tvar.tuning import KalmanTuning, tune_kalman


class KalmanTvar(Features):
    """Each channel's AR coefficients, and the trace of their covariance, at the end of the window.

    The trackers start afresh in each window, as they do in each of the paper's trials. `fit` tunes them on the first
    window of each class.
    """

    stored = ("q_", "r_", "p0_", "a0_")

    def __init__(
        self, order: int = 6, shared: bool = True, tune_a0: bool = True, trace: bool = True, generations: int = 50
    ) -> None:
        self.order = order
        self.shared = shared
        self.tune_a0 = tune_a0
        self.trace = trace
        self.generations = generations

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> "KalmanTvar":
        first_of_each_class = [0] if y is None else np.sort(np.unique(np.asarray(y), return_index=True)[1])
        firsts = as_windows(X)[first_of_each_class]
        tuning = _tune(firsts.tobytes(), firsts.shape, self.order, self.shared, self.tune_a0, self.generations)
        self.q_ = tuning.q
        self.r_ = tuning.r
        self.p0_ = tuning.p0
        self.a0_ = tuning.a0
        return self

    def transform(self, X: ArrayLike) -> FloatArray:
        windows = as_windows(X)
        _, n_samples, n_channels = windows.shape
        order = self.a0_.shape[1]
        learns = np.ones(n_samples, bool)
        features = np.empty((len(windows), n_channels, order + self.trace))
        for last, window in zip(features, windows, strict=True):
            # With Q and R given, the rate plays no part.
            estimates, _ = Kalman(n_channels, order, 1.0, self.q_, self.r_, self.p0_, self.a0_).process(window, learns)
            last[:] = estimates[-1, :, : order + self.trace]
        return features.reshape(len(windows), -1)


@lru_cache(maxsize=64)  # most folds of a cross-validation begin with the same trials
def _tune(trials: bytes, shape: tuple[int, ...], order: int, shared: bool, a0: bool, generations: int) -> KalmanTuning:
    firsts = list(np.frombuffer(trials).reshape(shape).copy())
    return tune_kalman(firsts, order, shared=shared, tune_a0=a0, generations=generations)
