"""Spatial resolution: which regions a cap can tell apart."""

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.connectivity.regions.beamformer import typical_beams
from rtbci.connectivity.regions.leads import Leads
from rtbci.signal.channels.sphere import degrees_between
from rtbci.text import listing

MAX_OVERLAP = 0.5  # regions with more of `overlaps` cannot be told apart
_MAX_DISTANCE_DEGREES = 30.0  # from a region to its nearest electrode


def overlaps(leads: Leads) -> FloatArray:
    """For each two regions, the share of their dipoles' amplitude that appears in each other's signal."""
    beams = typical_beams(leads)
    leaks = np.abs(beams.weights @ beams.patterns.T)
    return np.sqrt(leaks * leaks.T)


def resolution_notices(leads: Leads, electrodes: FloatArray | None) -> list[str]:
    """Sentences on the regions that lie far from every electrode, and on those that leak into each other."""
    names = leads.names
    overlap = overlaps(leads)
    notices = []
    is_far = np.zeros(len(names), bool)
    if electrodes is not None:
        nearest = degrees_between(leads.positions[:, None], electrodes[leads.is_known]).min(axis=1)
        is_far = np.isfinite(nearest) & (nearest > _MAX_DISTANCE_DEGREES)
    if far := [name for name, flag in zip(names, is_far, strict=True) if flag]:
        notices.append(f"No electrode lies near {listing(far, 16)}, so other regions will pass for them.")
    pairs = sorted(np.argwhere(np.triu(overlap > MAX_OVERLAP, 1)).tolist(), key=lambda pair: -overlap[tuple(pair)])
    if pairs:
        apart: list[int] = []
        for region in np.argsort(is_far, kind="stable"):
            if (overlap[region, apart] <= MAX_OVERLAP).all():
                apart.append(region)
        confused = listing([f"{names[a]} from {names[b]} ({overlap[a, b]:.0%} shared)" for a, b in pairs], 4)
        notices.append(
            f"These {leads.is_known.sum()} electrodes cannot tell {confused}, so a link may show at the wrong one. "
            f"Of the chosen regions, they can resolve this set: {listing([names[i] for i in apart], 16)}. "
            "Choose regions farther apart, or use a denser cap."
        )
    return notices
