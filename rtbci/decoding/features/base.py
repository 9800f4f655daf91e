"""What the feature transformers share."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin

from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError
from rtbci.signal.channels.labels import standard_name
from rtbci.signal.channels.positions import locate

Edges = tuple[float, float]
MU_AND_BETA = ((8.0, 14.0), (14.0, 30.0))
TINY = 1e-30  # keeps the logarithm of a flat channel finite


class Features(TransformerMixin, BaseEstimator):
    """The base class: a transformer from windows (n_windows, n_samples, n_channels) to (n_windows, n_features)."""

    stored: ClassVar[tuple[str, ...]] = ()
    """The fitted arrays that a model file holds."""

    def fit(self, X: ArrayLike, y: Any = None) -> "Features":
        """Learn nothing. A subclass with fitted arrays overrides this."""
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return all(hasattr(self, name) for name in self.stored)


def as_windows(X: ArrayLike) -> FloatArray:
    """`X` as finite float64 windows, shape (n_windows, n_samples, n_channels). Raises if it is not that."""
    windows = np.asarray(X, np.float64)
    if windows.ndim != 3 or not np.isfinite(windows).all():
        raise RtbciError(
            f"The windows, of shape {windows.shape}, must be finite and of shape (n_windows, n_samples, n_channels). "
            "Swap the last two axes of MNE's epochs."
        )
    return windows


def positions_of(ch_names: Sequence[str], positions: FloatArray | None, n_channels: int) -> FloatArray:
    """The `positions` if there are any, or else those that the names tell of. NaN where unknown."""
    if positions is not None:
        return positions
    if len(ch_names):
        return locate([standard_name(name) for name in ch_names]).positions
    return np.full((n_channels, 3), np.nan)
