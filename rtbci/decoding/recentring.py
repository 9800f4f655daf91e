"""Unsupervised adaptation: moving a new day's signal back to where it was in training."""

from dataclasses import dataclass

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.decoding.features.base import TINY
from rtbci.decoding.features.covariance import band_covariances, with_ridge
from rtbci.decoding.predictor import Predictor

_TRAINING_WORTH_S = 3.0  # the weight with which the training's mean starts the running one
_NO_SIGNAL = 1e-6
_BAND_HZ = (6.0, 30.0)


@dataclass(frozen=True, eq=False)
class Centre:
    """The mean covariance and the mean features of the training recordings, trials and pauses alike."""

    covariance: FloatArray
    features: FloatArray

    @classmethod
    def of(cls, windows: FloatArray, predictor: Predictor, sfreq: float) -> "Centre":
        """The centre of `windows`, shape (n_windows, n_samples, n_channels)."""
        covariances = band_covariances(windows, [_BAND_HZ], sfreq)[:, 0]
        mean = with_ridge(covariances.mean(axis=0))
        for count, covariance in enumerate(covariances, start=2):
            mean = _towards(mean, covariance, 1 / count)
        return cls(mean, predictor.describe(windows).mean(axis=0))


class Recentring:
    """Maps the running Riemannian mean of the channels' covariance onto that of training, which undoes any change of
    gains exactly. What drift is left, such as that of a single band, comes out of the features' running mean."""

    def __init__(self, centre: Centre, sfreq: float, memory_s: float, period_s: float) -> None:
        from pyriemann.geometry.base import powm  # late: it takes a second to import

        self._powm = powm
        self._centre = centre
        self._sfreq = sfreq
        self._memory_s = memory_s
        self._period_s = period_s
        self._covariance = centre.covariance
        self._drift = np.zeros_like(centre.features)
        self._root = powm(centre.covariance, 0.5)
        self._alignment: FloatArray = np.eye(len(self._root))
        self._seen_s = 0.0

    def describe(self, predictor: Predictor, window: FloatArray, is_valid: bool) -> FloatArray:
        """As `predictor.describe`, for one window. Only valid ones move the means."""
        if not is_valid:
            return predictor.describe((window @ self._alignment)[None])[0] - self._drift
        self._seen_s += self._period_s
        # Plain averages until the memory is full, so that a new day's offset goes within the first trials.
        share = self._period_s / min(_TRAINING_WORTH_S + self._seen_s, self._memory_s)
        self._covariance = _towards(
            self._covariance, band_covariances(window[None], [_BAND_HZ], self._sfreq)[0, 0], share
        )
        self._alignment = self._root @ self._powm(self._root @ self._covariance @ self._root, -0.5) @ self._root
        described = predictor.describe((window @ self._alignment)[None])[0]
        self._drift += self._period_s / self._memory_s * np.nan_to_num(described - self._centre.features - self._drift)
        return described - self._drift


def _towards(mean: FloatArray, covariance: FloatArray, share: float) -> FloatArray:
    """Move `mean` by `share` of the geodesic towards `covariance`.

    Directions with no signal, as of a repaired channel, stay as they are.
    """
    sizes, directions = np.linalg.eigh(mean)
    root = directions * np.sqrt(np.maximum(sizes, _NO_SIGNAL * sizes.mean()))
    strengths, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, covariance).T))
    half = root @ axes * np.where(strengths > _NO_SIGNAL * strengths[-1] + TINY, strengths, 1.0) ** (share / 2)
    return half @ half.T
