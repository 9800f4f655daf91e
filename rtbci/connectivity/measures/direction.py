"""Which node leads which, tested over a stretch of signal. An arrow is drawn only for what passes here.

A pair must pass two tests. Its coherence must have a lagged part, which mixing cannot give, and that test is corrected
over all pairs, so choosing the strongest flatters nothing. Then its time-reversed Granger causality must have a sign
that stays when any tenth of the stretch is left out.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from rtbci.arrays import BoolArray, FloatArray
from rtbci.connectivity.measures.pairs import pair_measures
from rtbci.connectivity.measures.significance import lag_p_values
from rtbci.signal.bands import Bands

MIN_CLEAN_S = 5.0  # with less, not even a strong link passes
LEVEL = 0.05
_CANDIDATES = 48  # pairs
_JACKKNIFE_PARTS = 10


@dataclass(frozen=True)
class Arrow:
    """A node that leads another."""

    source: int
    sink: int
    trgc: float
    p: float  # the larger of the two tests'


def find_arrows(signals: FloatArray, clean: BoolArray, band: Bands) -> list[Arrow] | None:
    """The arrows in one band among `signals` (n_samples, n), strongest first. None if too little is `clean` to tell."""
    if clean.sum() < MIN_CLEAN_S * band.sfreq:
        return None
    firsts, seconds = np.triu_indices(signals.shape[1], 1)
    lag_p = lag_p_values(signals, clean, band)[0, firsts, seconds] * len(firsts)
    chosen = np.argsort(lag_p)[:_CANDIDATES]
    chosen = chosen[lag_p[chosen] <= LEVEL]
    if not len(chosen):
        return []
    nodes, (sinks, sources) = np.unique([firsts[chosen], seconds[chosen]], return_inverse=True)

    def trgc_of(kept: BoolArray) -> FloatArray:
        return pair_measures(signals[:, nodes], kept, band, ["trgc"])["trgc"][0, sinks, sources]

    part_of = np.cumsum(clean) * _JACKKNIFE_PARTS // (clean.sum() + 1)
    left_out = [trgc_of(clean & (part_of != part)) for part in range(_JACKKNIFE_PARTS)]
    error = np.sqrt((_JACKKNIFE_PARTS - 1) * np.var(left_out, axis=0)) + 1e-30
    trgc = trgc_of(clean)
    p_values = np.maximum(2 * stdtr(_JACKKNIFE_PARTS - 1, -np.abs(trgc) / error), lag_p[chosen])

    arrows = []
    for source, sink, value, p in zip(nodes[sources].tolist(), nodes[sinks].tolist(), trgc, p_values, strict=True):
        if p <= LEVEL:
            leader, follower = (source, sink) if value > 0 else (sink, source)
            arrows.append(Arrow(leader, follower, abs(float(value)), float(p)))
    return sorted(arrows, key=lambda arrow: -arrow.trgc)
