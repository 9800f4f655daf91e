"""Directed connectivity between channels as features."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from rtbci.arrays import FloatArray
from rtbci.connectivity.fit.ridge import RidgeFit
from rtbci.connectivity.measures.pdc import band_pdc
from rtbci.decoding.features.base import MU_AND_BETA, TINY, Edges, Features, as_windows
from rtbci.errors import RtbciError
from rtbci.signal.bands import Bands

_RIDGE_SHARE = 0.05  # of a regressor's energy
_N_BINS = 128


class Pdc(Features):
    """Each band's partial directed coherence, [band, sink, source], from a ridge MVAR fit of the window."""

    def __init__(self, sfreq: float, bands: Sequence[Edges] = MU_AND_BETA, order: int = 5) -> None:
        self.sfreq = sfreq
        self.bands = bands
        self.order = order

    def transform(self, X: ArrayLike) -> FloatArray:
        windows = as_windows(X)
        rows = np.arange(self.order, windows.shape[1])
        if len(rows) < 2 * self.order:
            raise RtbciError(f"{windows.shape[1]} samples are too few for connectivity. Lengthen decoding.window_s.")
        bands = Bands({f"{i + 1}": edges for i, edges in enumerate(self.bands)}, self.sfreq, _N_BINS)
        features = []
        for window in windows:
            centred = window - window.mean(axis=0)
            fit = RidgeFit(centred / (centred.std() + TINY), rows, self.order, np.sqrt(_RIDGE_SHARE * len(rows)))
            features.append(band_pdc(fit.coefs, bands).ravel())
        return np.array(features, np.float64)
