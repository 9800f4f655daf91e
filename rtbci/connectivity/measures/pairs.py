"""Measures that take the nodes two at a time, straight from their signals.

With X the spectra of Hann segments, sink i and source j, S_ij = mean X_j X_i* has a positive phase when j leads.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from rtbci.arrays import BoolArray, FloatArray
from rtbci.connectivity.devices import CPU, Array, Device, device_of
from rtbci.connectivity.kernels.pairs import add_lag_sizes
from rtbci.connectivity.measures.granger import band_trgc
from rtbci.connectivity.measures.masks import Masks, masks_for
from rtbci.signal.bands import Bands

_TRIAL_GAP_S = 0.15  # beyond the reach of any lag, so that trials in a row do not meet


def pair_measures(signals: Array, clean: BoolArray, bands: Bands, names: Collection[str]) -> dict[str, Array]:
    """Pairwise measures as [band, sink, source], from the `clean` rows of `signals` (n_samples, n)."""
    masks = masks_for(device_of(signals), clean, bands.sfreq)
    pairs = _Pairs(signals - masks.mean @ signals, masks, bands)
    return {name: getattr(pairs, name) for name in names}


def trial_measures(trials: FloatArray, bands: Bands, names: Collection[str]) -> dict[str, FloatArray]:
    """As `pair_measures`, from one short window of many `trials` (n_trials, n_samples, n)."""
    n_trials, length, size = trials.shape
    gap = round(_TRIAL_GAP_S * bands.sfreq)
    in_a_row = np.pad(trials - trials.mean(axis=1, keepdims=True), ((0, 0), (0, gap), (0, 0))).reshape(-1, size)
    rows = np.arange(len(in_a_row)).reshape(n_trials, -1)
    clean = (rows % (length + gap) < length).ravel()
    pairs = _Pairs(in_a_row, Masks(CPU, clean, bands.sfreq, rows[:, :length]), bands)
    return {name: getattr(pairs, name) for name in names}


@dataclass(frozen=True)
class _BandBins:
    """Which Fourier bins of a segment lie in each band, as weights (n_bands, n_bins)."""

    means: Array
    steps: Array  # 1 for each bin whose step to the next counts


@lru_cache(maxsize=32)
def _band_bins(device: Device, bands: Bands, length: int) -> _BandBins:
    hertz = np.fft.rfftfreq(length, 1 / bands.sfreq)
    inside = np.array([(low <= hertz) & (hertz < high) for low, high in bands.edges_hz.values()])
    for bins, edges in zip(inside, bands.edges_hz.values(), strict=True):
        if not bins.any():  # a band between two bins takes the nearer
            bins[1 + np.abs(hertz[1:] - np.mean(edges)).argmin()] = True
    inside = inside[:, : np.flatnonzero(inside.any(axis=0))[-1] + 2]  # one bin more, for the last step
    means = inside / inside.sum(axis=1, keepdims=True)
    return _BandBins(device.upload(means), device.upload(inside[:, :-1].astype(np.float64)))


class _Pairs:
    """The pairwise measures of some signals. Each spectrum is computed by the first measure that needs it."""

    def __init__(self, signals: Array, masks: Masks, bands: Bands) -> None:
        self._device = device_of(signals)
        self._xp = self._device.xp
        self._signals = signals
        self._masks = masks
        self._bands = bands

    @cached_property
    def _bins(self) -> _BandBins:
        return _band_bins(self._device, self._bands, len(self._masks.segment_rows))

    @cached_property
    def _spectra(self) -> Array:
        """[bin, segment, node]"""
        segments = self._signals.take(self._masks.segment_rows, axis=0)
        spectra = self._xp.fft.rfft((segments - segments.mean(axis=0)) * self._masks.segment_windows, axis=0)
        return spectra[: self._bins.means.shape[1]]

    @cached_property
    def _cross(self) -> Array:
        return _cross_spectra(self._spectra)

    @cached_property
    def _coherency(self) -> Array:
        inverse = 1 / (self._xp.sqrt(self._cross.diagonal(0, 1, 2).real) + 1e-100)
        return self._cross * (inverse[:, :, None] * inverse[:, None, :])

    @property
    def trgc(self) -> Array:
        return band_trgc(self._signals * self._masks.taper, self._bands)

    @property
    def imcoh(self) -> Array:
        """Im S_ij / √(S_ii S_jj)"""
        return _over_bands(self._bins.means, self._coherency.imag)

    @property
    def psi(self) -> Array:
        """Im Σ_f C*(f) C(f + δf), for the coherency C."""
        return _over_bands(self._bins.steps, (self._coherency[:-1].conj() * self._coherency[1:]).imag)

    @property
    def wpli(self) -> Array:
        """|Σ Im X_j X_i*| / Σ |Im X_j X_i*|"""
        xp = self._xp
        size = self._signals.shape[1]
        # Two copies of one signal leave only rounding, which has no steady lag.
        sizes = xp.ascontiguousarray(1e-9 * xp.abs(self._cross.real) + 1e-200)
        self._device.launch(add_lag_sizes, size, size, self._spectra.real.copy(), self._spectra.imag.copy(), sizes)
        return _over_bands(self._bins.means, xp.abs(self._cross.imag) / sizes)

    @property
    def plv(self) -> Array:
        """|mean X_j X_i* / |X_j X_i||"""
        phases = self._spectra / (self._xp.abs(self._spectra) + 1e-100)
        return _over_bands(self._bins.means, self._xp.abs(_cross_spectra(phases))) / phases.shape[1]


def _cross_spectra(spectra: Array) -> Array:
    return spectra.conj().transpose(0, 2, 1) @ spectra


def _over_bands(weights: Array, by_bin: Array) -> Array:
    contiguous = device_of(by_bin).xp.ascontiguousarray(by_bin)
    return (weights @ contiguous.reshape(len(by_bin), -1)).reshape(-1, *by_bin.shape[1:])
