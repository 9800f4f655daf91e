"""Lead fields: how each region's dipoles appear at the electrodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, IntArray
from rtbci.errors import RtbciError
from rtbci.signal.channels.sphere import on_disc

MIN_ELECTRODES = 4
_N_SMOOTH = 52  # eigenvectors of the background that span the smooth patterns


@dataclass(frozen=True)
class Leads:
    """The lead fields of a set of regions.

    Each region has a few points, at one of which its dipole is looked for. A channel that is not known has zeros.
    """

    names: list[str]
    gain: FloatArray  # (n_points, n_channels, n_orientations)
    owners: IntArray  # (n_points,), the region of each
    typical: FloatArray  # (n_regions, n_channels), the pattern of each one's usual dipole, which sets its sign
    background: FloatArray  # (n_channels, n_channels), the covariance of independent dipoles all over the brain
    is_known: BoolArray  # (n_channels,)
    positions: FloatArray  # (n_regions, 3), on the common head above each

    @cached_property
    def smooth_patterns(self) -> FloatArray:
        """The strongest scalp patterns that a brain can make, shape (n_channels, n_patterns)."""
        centred = referenced(referenced(self.background, self.is_known).T, self.is_known)
        return np.linalg.eigh(centred)[1][:, -_N_SMOOTH:]


def check_electrodes(is_known: BoolArray, remedy: str) -> None:
    """Raise an error that ends in `remedy` if too few channels have known positions."""
    if is_known.sum() < MIN_ELECTRODES or is_known.mean() < 0.5:
        raise RtbciError(
            f"Regions need the positions of most channels, and of at least {MIN_ELECTRODES}. "
            f"{is_known.sum()} of {len(is_known)} are known. {remedy}"
        )


def drawn_at(leads: Leads) -> FloatArray:
    """Where to draw each region on a head seen from above, shape (n_regions, 2).

    They form a ring if the user's own head has no usable shape.
    """
    angles = 2 * np.pi * np.arange(len(leads.names)) / len(leads.names)
    ring = 0.7 * np.column_stack([np.cos(angles), np.sin(angles)])
    return on_disc(leads.positions) if np.isfinite(leads.positions).all() else ring


def referenced(patterns: FloatArray, used: BoolArray) -> FloatArray:
    """`patterns` (n, n_channels, ...) against the average of the `used` channels, with zeros at the others."""
    result = np.zeros_like(patterns)
    result[:, used] = patterns[:, used] - patterns[:, used].mean(axis=1, keepdims=True)
    return result


def unit(vectors: FloatArray) -> FloatArray:
    """`vectors` scaled to length 1 along the last axis."""
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-200)
