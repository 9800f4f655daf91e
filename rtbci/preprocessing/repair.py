"""Interpolates bad channels."""

import numpy as np
from numpy.polynomial.legendre import legval

from rtbci.arrays import BoolArray, FloatArray

_MIN_NEIGHBOURS = 4  # good electrodes with positions that the splines need


class Repair:
    """Replaces bad channels: by spherical splines where positions are known, else by the mean of the good ones."""

    def __init__(self, positions: FloatArray) -> None:
        self._is_placed = np.isfinite(positions[:, 0])
        # Perrin et al., "Spherical splines for scalp potential and current density mapping", stiffness 4.
        degree = np.arange(1, 51)
        factors = np.append(0, (2 * degree + 1) / (4 * np.pi * (degree * (degree + 1.0)) ** 4))
        self._spline = legval(np.clip(np.nan_to_num(positions @ positions.T), -1, 1), factors)
        self.set_good(np.ones(len(positions), bool))

    def set_good(self, good: BoolArray) -> None:
        """Compute the interpolation weights for these `good` channels, shape (n_channels,)."""
        self._good = np.flatnonzero(good)
        self._bad = np.flatnonzero(~good & good.any())
        self._weights = np.full((len(self._good), len(self._bad)), 1 / max(len(self._good), 1))
        is_donor = self._is_placed[self._good]
        is_target = self._is_placed[self._bad]
        donors = self._good[is_donor]
        targets = self._bad[is_target]
        if len(targets) and len(donors) >= _MIN_NEIGHBOURS:
            system = np.pad(
                self._spline[np.ix_(donors, donors)] + 1e-5 * np.eye(len(donors)), (0, 1), constant_values=1
            )
            system[-1, -1] = 0
            wanted = np.vstack([self._spline[np.ix_(donors, targets)], np.ones(len(targets))])
            self._weights[:, is_target] = 0
            self._weights[np.ix_(is_donor, is_target)] = np.linalg.solve(system, wanted)[:-1]

    def process(self, samples: FloatArray) -> FloatArray:
        """Return `samples` (n_samples, n_channels) with the bad channels interpolated."""
        if not len(self._bad):
            return samples
        repaired = samples.copy()
        repaired[:, self._bad] = samples[:, self._good] @ self._weights
        return repaired
