"""Joining the clusters that are one effect. A wave shows at many electrodes, and a link leaks into its neighbours."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from rtbci.arrays import BoolArray, FloatArray
from rtbci.connectivity.measures.names import SIGNED, UNDIRECTED
from rtbci.offline.events.clusters import ALPHA, Cluster
from rtbci.offline.events.design import EVOKED
from rtbci.offline.means import split_label

_NEAR = 0.55  # head radii as seen from above, which takes in the neighbours of a 10-20 cap
_PAUSE_S = 0.05  # clusters with a shorter pause between them are one effect


@dataclass(frozen=True)
class Neighbourhood:
    """Which labels of a measure lie side by side."""

    bands: Mapping[str, tuple[float, float]]
    places: Mapping[str, FloatArray]  # of the electrodes or the nodes, as seen from above; NaN where unknown
    step_s: float  # between the measure's values

    def edges_of(self, band: str) -> tuple[float, float]:
        """The edges in Hz of a named band, or of a map's frequency such as "10 Hz".

        NaN, which touches every band, if there is no band.
        """
        if band in self.bands:
            return self.bands[band]
        hertz = float(band.split()[0]) if band else np.nan
        return hertz - 0.5, hertz + 0.5

    def are_near(self, ones: Iterable[str], others: Iterable[str]) -> BoolArray:
        """Which places are neighbours, shape (n_ones, n_others). An unknown place is near to all."""
        here, there = ([self.places.get(name, (np.nan, np.nan)) for name in names] for names in (ones, others))
        return ~(np.linalg.norm(np.array(here)[:, None] - np.array(there), axis=2) > _NEAR)


def findings_among(clusters: Sequence[Cluster], neighbourhood: Neighbourhood) -> list[Cluster]:
    """Merge the significant `clusters` of one measure and contrast into one per effect. The others follow.

    A finding is its strongest cluster, with the other labels as its `extent`.
    """
    passing = sorted((one for one in clusters if one.p <= ALPHA), key=lambda one: -abs(one.t_sum))
    findings = []
    if passing:
        effect_of = connected_components(_belong_together(passing, neighbourhood), directed=False)[1]
        for effect in dict.fromkeys(effect_of):
            parts = [one for one, own in zip(passing, effect_of, strict=True) if own == effect]
            at_peak = [one for one in parts if one.label == parts[0].label]
            others = dict.fromkeys(one.label for one in parts if one.label != parts[0].label)
            start_s = min(one.start_s for one in at_peak)
            stop_s = max(one.stop_s for one in at_peak)
            findings.append(parts[0]._replace(start_s=start_s, stop_s=stop_s, extent=", ".join(others)))
    return findings + [one for one in clusters if one.p > ALPHA]


def _belong_together(clusters: Sequence[Cluster], neighbourhood: Neighbourhood) -> BoolArray:
    """Which pairs are one effect: of the same sign and time, in bands that touch, and in neighbouring places."""
    measure = clusters[0].measure
    parts = [("", one.label, "") if measure == EVOKED else split_label(one.label) for one in clusters]
    bands, sources, sinks = (np.array(column) for column in zip(*parts, strict=True))
    signs = np.array([one.sign for one in clusters])
    if measure in SIGNED:  # less flow one way is more flow the other
        sources, sinks = np.where(signs > 0, sources, sinks), np.where(signs > 0, sinks, sources)
        signs = np.abs(signs)
    starts, stops = np.array([(one.start_s, one.stop_s) for one in clusters]).T
    lows, highs = np.array([neighbourhood.edges_of(band) for band in bands]).T

    is_before = stops[:, None] + max(_PAUSE_S, 1.5 * neighbourhood.step_s) < starts
    is_below = highs[:, None] < lows
    together = (signs[:, None] == signs) & ~(is_before | is_before.T | is_below | is_below.T)
    if not sinks[0]:
        return together & neighbourhood.are_near(sources, sources)
    ways = [(sources, sinks), (sinks, sources)] if measure in UNDIRECTED else [(sources, sinks)]
    is_leak = np.zeros_like(together)
    for starts_at, ends_at in ways:
        is_leak |= (sources[:, None] == starts_at) | (sinks[:, None] == ends_at)
        is_leak |= neighbourhood.are_near(sources, starts_at) & neighbourhood.are_near(sinks, ends_at)
    return together & is_leak
