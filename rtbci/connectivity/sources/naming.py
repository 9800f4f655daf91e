"""Naming each source after the signal that it is strongest on."""

import math

from scipy.optimize import linear_sum_assignment

from rtbci.connectivity.devices import Array, device_of

_RENAMING_MARGIN = math.log(1.5)  # a source keeps its name until another name fits it this much better
_PROOF_ROUNDS = 12


def renaming(mixing: Array) -> Array | None:
    """For each signal the source that should bear its name, or None if each has it. `mixing` is [signal, source]."""
    device = device_of(mixing)
    xp = device.xp
    sizes = device.xp.abs(mixing)
    # In logarithms, the best assignment does not depend on the scale of any source or electrode.
    fit = xp.log(sizes + 1e-9 * sizes.max()) + _RENAMING_MARGIN * xp.eye(len(mixing))
    if _diagonal_is_best(fit):
        return None
    return device.upload(linear_sum_assignment(device.download(fit), maximize=True)[1])


def _diagonal_is_best(fit: Array) -> bool:
    """True only if no cycle of swaps gains anything, which spares a GPU the download for the full search.

    By Bellman and Ford, there is no such cycle once the best gain of any chain of swaps has stopped growing.
    """
    gains = fit - fit.diagonal()[:, None]
    best = gains.max(axis=0)
    for _ in range(_PROOF_ROUNDS):
        longer = (best[:, None] + gains).max(axis=0)
        if not (longer > best).any():
            return True
        best = longer
    return False
