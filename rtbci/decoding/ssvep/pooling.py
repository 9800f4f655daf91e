"""Averaging many electrodes into a few pools, since half a minute of EEG cannot show the noise of many."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from rtbci.arrays import FloatArray
from rtbci.signal.channels.sphere import degrees_between, places


def pooling(positions: FloatArray, wanted: Sequence[str]) -> FloatArray:
    """The weights (n_electrodes, n_pools) that give at most one pool for each of the `wanted` 10-05 places.

    Each place takes an electrode of its own, as near as can be, and every other electrode joins the nearest place.
    Electrodes whose `positions`, (n_electrodes, 3), are NaN join the pools in the order of their listing.
    """
    n_electrodes = len(positions)
    n_pools = len(wanted)
    if n_electrodes <= n_pools:
        return np.eye(n_electrodes)
    degrees = np.column_stack([degrees_between(positions, places()[place]) for place in wanted])
    is_placed = np.isfinite(degrees).all(axis=1)
    by_listing = np.arange(n_electrodes) * n_pools // n_electrodes
    degrees[~is_placed] = np.where(by_listing[~is_placed, None] == np.arange(n_pools), 180, 360)
    pools = degrees.argmin(axis=1)
    founders, own_pools = linear_sum_assignment(degrees)
    pools[founders] = own_pools
    members = np.eye(n_pools)[pools]
    return members / members.sum(axis=0)
