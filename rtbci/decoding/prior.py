"""The weights of a pooled model, learnt from other people's trials, and their transfer to any cap."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.decoding.alignment import average_reference, matrix_function
from rtbci.errors import RtbciError
from rtbci.preprocessing.repair import Repair
from rtbci.signal.channels.sphere import degrees_between
from rtbci.text import listing

_SAME_DEGREES = 2.0  # an electrode this near to a known one is taken for it
_REACH_DEGREES = 25.0  # one further from every known electrode is refused
_NO_SIGNAL = 1e-9  # an eigenvalue below this share of the largest is empty


@dataclass(frozen=True, eq=False)
class Prior:
    """Weights on aligned covariances, and how electrodes covary on a usual head."""

    ch_names: list[str]  # those of the weights first, then others that another cap may have instead
    positions: FloatArray  # (n_known, 3), NaN where unknown
    covariance: FloatArray  # (n_bands, n_known, n_known)
    weights: FloatArray  # (n_classes, n_bands, n_channels, n_channels)
    offsets: FloatArray  # (n_classes,)
    rest_weights: FloatArray  # the same two for rest and for any other class; 0 if there was no rest
    rest_offsets: FloatArray

    def on_cap(self, ch_names: Sequence[str], positions: FloatArray) -> "Prior":
        """The prior with weights for these electrodes.

        Whitened, the cap's channels are a projection of the prior's own, which the usual covariance gives. A pattern of
        the prior's is projected likewise, and then given its former size, so that the scores keep their spread.
        """
        own = np.eye(len(self.ch_names))[: self.weights.shape[-1]]
        theirs = self._whitening(self._mixing(ch_names, positions))
        ours = self._whitening(own)
        projection = theirs @ self.covariance @ ours.mT

        def carried(weights: FloatArray) -> FloatArray:
            projected = projection @ weights @ projection.mT
            return projected * np.linalg.norm(weights) / (np.linalg.norm(projected) or 1.0)

        return replace(self, weights=carried(self.weights), rest_weights=carried(self.rest_weights))

    def for_classes(self, rows: Sequence[int]) -> "Prior":
        """The prior with these of its classes, in this order. -1 stands for a class that it knows nothing of."""
        is_known = np.array(rows) >= 0
        weights = self.weights[list(rows)] * is_known[:, None, None, None]
        return replace(self, weights=weights, offsets=self.offsets[list(rows)] * is_known)

    def _mixing(self, ch_names: Sequence[str], positions: FloatArray) -> FloatArray:
        """Each of the cap's electrodes as a sum of the known ones, shape (n_cap, n_known)."""
        n_known = len(self.ch_names)
        angles = degrees_between(positions[:, None], self.positions)
        is_named = np.array(ch_names)[:, None] == np.array(self.ch_names)
        angles[is_named & np.isinf(angles)] = 0
        lost = [name for name, row in zip(ch_names, angles, strict=True) if row.min() > _REACH_DEGREES]
        if lost:
            raise RtbciError(
                f"The pooled model knows nothing of the scalp at {listing(lost, 8)}, or their positions are unknown. "
                "Set input.montage or input.labels, or leave them out."
            )
        spline = Repair(np.vstack([self.positions, positions]))
        spline.set_good(np.arange(n_known + len(ch_names)) < n_known)
        mixing = spline.process(np.eye(n_known, n_known + len(ch_names)))[:, n_known:].T
        return np.where(angles.min(axis=1)[:, None] < _SAME_DEGREES, np.eye(n_known)[angles.argmin(axis=1)], mixing)

    def _whitening(self, mixing: FloatArray) -> FloatArray:
        """From the known electrodes to the whitened channels of `mixing`, for each band."""
        basis = average_reference(len(mixing))
        referenced = basis.T @ basis @ mixing

        def inverse_root(sizes: FloatArray) -> FloatArray:
            return np.where(sizes > _NO_SIGNAL * sizes[:, -1:], sizes, np.inf) ** -0.5

        return matrix_function(referenced @ self.covariance @ referenced.T, inverse_root) @ referenced
