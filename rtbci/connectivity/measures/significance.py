"""Which links are there. A link must pass three tests, so its p-value is the worst of theirs.

1. The pair has a lag in this band. Mixing leaves the cross-spectrum real, so it cannot pass this.
2. The source is the one that leads.
3. The source predicts the sink beyond what all other nodes do, so a common driver among them is ruled out.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rtbci.arrays import BoolArray
from rtbci.connectivity.devices import Array, Device, device_of
from rtbci.connectivity.fit.ridge import RidgeFit
from rtbci.connectivity.kernels.pairs import add_lag_evidence
from rtbci.connectivity.measures.masks import taper_for
from rtbci.signal.bands import Bands

# A long lag turns the phase, and shows only in narrow cells of bins. A weak link needs wide ones.
_CELLS_HZ = (5.0, 20.0)
_MIN_BINS_PER_CELL = 4
_SMOOTHED_BINS = 17


def link_p_values(fit: RidgeFit, signals: Array, clean: BoolArray, trgc: Array, bands: Bands) -> Array:
    """[band, sink, source], for `signals` (n_samples, n) and the `fit` of them."""
    device = device_of(signals)
    direct = device.special.chdtrc(float(fit.order), device.upload(fit.wald()))
    return device.xp.where(trgc > 0, device.xp.maximum(lag_p_values(signals, clean, bands), direct), 1.0)


def false_discovery_levels(p_values: Array, n_tests: int) -> Array:
    """Benjamini and Hochberg's, if these are among `n_tests` in all."""
    device = device_of(p_values)
    xp = device.xp
    flat = p_values.reshape(-1)
    levels = xp.ones(len(flat))
    candidates = xp.flatnonzero(flat < 1)
    if len(candidates):
        falling = candidates[xp.argsort(-flat[candidates])]
        ranks = len(falling) - xp.arange(len(falling))
        levels[falling] = xp.minimum(device.running_minimum(flat[falling] * n_tests / ranks), 1.0)
    return levels.reshape(p_values.shape)


def lag_p_values(signals: Array, clean: BoolArray, bands: Bands) -> Array:
    """[band, i, j], against a real cross-spectrum, from the lagged coherence ρ² of cells of K Fourier bins.

    With no lag, −(2K − 2.5) ln(1 − ρ²) is χ² with one degree of freedom, however the two signals are mixed.
    """
    device = device_of(signals)
    size = signals.shape[1]
    xp = device.xp
    plan = _plan(device, bands, clean.tobytes())
    p_values = xp.ones((len(bands.names), size, size))
    if not plan.tests:
        return p_values
    # Differences keep the strong slow waves from leaking into every bin.
    spectra = xp.fft.rfft((signals[1:] - signals[:-1]) * plan.taper, axis=0)
    # A narrow peak would make a cell of many bins count as few.
    smooth = device.ndimage.uniform_filter1d(xp.abs(spectra) ** 2, _SMOOTHED_BINS, axis=0)
    spectra = spectra / (xp.sqrt(xp.abs(smooth)) + 1e-100)
    evidence = xp.zeros((len(plan.tests), size, size))
    real, imag = spectra.real.copy(), spectra.imag.copy()
    device.launch(add_lag_evidence, size, size, real, imag, plan.cells, plan.weights, evidence)
    for test, (band, n_cells, n_widths) in enumerate(plan.tests):
        p_values[band] = xp.minimum(p_values[band], n_widths * device.special.chdtrc(float(n_cells), evidence[test]))
    return p_values


@dataclass(frozen=True)
class _LagTests:
    """One test for each band and width of cell."""

    taper: Array
    tests: list[tuple[int, int, int]]  # the band, its number of cells, and how many widths it is tested at
    cells: Array  # rows of (test, first bin, stop bin)
    weights: Array  # 2K − 2.5 for each cell


@lru_cache(maxsize=16)
def _plan(device: Device, bands: Bands, clean_bytes: bytes) -> _LagTests:
    clean = np.frombuffer(clean_bytes, bool)
    taper = taper_for(clean[1:] & clean[:-1], bands.sfreq)
    step_hz = bands.sfreq / len(taper)
    independent_share = (taper**2).sum() ** 2 / (len(taper) * (taper**4).sum() + 1e-100)
    bins = np.arange(1, len(taper) // 2)
    hertz = (bins + 0.1) * step_hz
    tests: list[tuple[int, int, int]] = []
    cells = []
    for band, (low, high) in enumerate(bands.edges_hz.values()):
        inside = bins[(low <= hertz) & (hertz < high)]
        counts = {max(1, min(round(len(inside) * step_hz / hz), len(inside) // _MIN_BINS_PER_CELL)) for hz in _CELLS_HZ}
        for n_cells in counts:
            if len(inside) * independent_share >= 2 * n_cells:
                cells += [(len(tests), cell[0], cell[-1] + 1) for cell in np.array_split(inside, n_cells)]
                tests.append((band, n_cells, len(counts)))
    table = np.array(cells, np.int64).reshape(-1, 3)
    weights = 2 * (table[:, 2] - table[:, 1]) * independent_share - 2.5
    return _LagTests(device.upload(taper[:, None]), tests, device.upload(table), device.upload(weights))
