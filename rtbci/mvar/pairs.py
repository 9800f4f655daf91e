"""Measures that take the nodes two at a time, straight from a window's signals, against the array API.

With X the spectra of Hann segments, sink i and source j, S_ij = mean X_j X_i* has a positive phase when j leads.
"""

from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, IntArray
from rtbci.mvar.granger import band_trgc
from rtbci.mvar.spectra import Array, Device
from rtbci.signal.bands import Bands

PAIRWISE = ("trgc", "psi", "imcoh", "wpli", "plv")
SIGNED = ("trgc", "psi", "imcoh")
_RAMP_S, _LONGEST_SEGMENT_S = 0.1, 1.0
_TRIAL_GAP_S = 0.15  # beyond the reach of any lag, so that trials in a row do not meet


def taper_for(clean: BoolArray, sfreq: float) -> FloatArray:
    """1, but falling smoothly to 0 at the window's ends and at each stretch that is not clean."""
    at = np.arange(len(clean))
    since = at - np.maximum.accumulate(np.where(clean, -1, at))
    until = np.minimum.accumulate(np.where(clean, len(clean), at)[::-1])[::-1] - at
    ramp = min(_RAMP_S * sfreq, len(clean) / 4)
    return np.sin(np.pi / 2 * np.minimum(np.minimum(since, until) / ramp, 1)) ** 2


def pair_measures(
    device: Device, signals: FloatArray, clean: BoolArray, bands: Bands, names: Collection[str]
) -> dict[str, FloatArray]:
    """Each as [band, sink, source], from the `clean` samples of `signals` (n_samples, n)."""
    xp = device.xp
    both = device.upload(np.column_stack([signals - signals[clean].mean(axis=0), taper_for(clean, bands.sfreq)]))
    segments = _Segments(xp, both[:, :-1], clean, bands, _welch_rows(clean, bands.sfreq))
    found = [
        band_trgc(xp, both[:, :-1] * both[:, -1:], bands) if name == "trgc" else getattr(segments, name)
        for name in names
    ]
    return dict(zip(names, device.download(xp.stack(found)), strict=True))


def trial_measures(trials: FloatArray, bands: Bands, names: Collection[str]) -> dict[str, FloatArray]:
    """As `pair_measures`, from one short window of many `trials` (n_trials, n_samples, n)."""
    n_trials, length, size = trials.shape
    gap = round(_TRIAL_GAP_S * bands.sfreq)
    in_a_row = np.pad(trials - trials.mean(axis=1, keepdims=True), ((0, 0), (0, gap), (0, 0))).reshape(-1, size)
    rows = np.arange(len(in_a_row)).reshape(n_trials, -1)
    clean = (rows % (length + gap) < length).ravel()
    segments, tapered = (
        _Segments(np, in_a_row, clean, bands, rows[:, :length]),
        in_a_row * taper_for(clean, bands.sfreq)[:, None],
    )
    return {name: band_trgc(np, tapered, bands) if name == "trgc" else getattr(segments, name) for name in names}


def _welch_rows(clean: BoolArray, sfreq: float) -> IntArray:
    """Segments of a quarter of the window or 1 s, half overlapping: the clean ones, but at least two."""
    length = max(4, min(len(clean) // 4, round(_LONGEST_SEGMENT_S * sfreq)))
    rows = np.arange(len(clean) - length, -1, -(length // 2))[:, None] + np.arange(length)
    share = clean[rows].mean(axis=1)
    return rows[share >= np.sort(share)[-2:][0]]


class _Segments:
    """The stretches `rows` (n_segments, length) of the signals. Each spectrum is computed once, if needed."""

    def __init__(self, xp: Any, signals: Array, clean: BoolArray, bands: Bands, rows: IntArray) -> None:
        self._xp, self._signals, self._clean, self._bands = xp, signals, clean, bands
        self._rows, self._length = rows, rows.shape[1]

    def _constant(self, values: np.ndarray) -> Array:
        return self._xp.asarray(values, device=self._signals.device)

    @cached_property
    def _inside(self) -> BoolArray:
        """(n_bands, n_bins). A band between two bins takes the nearer. One more bin follows the last, for the PSI."""
        hertz = np.fft.rfftfreq(self._length, 1 / self._bands.sfreq)
        inside = np.array([(low <= hertz) & (hertz < high) for low, high in self._bands.edges_hz.values()])
        for bins, edges in zip(inside, self._bands.edges_hz.values(), strict=True):
            bins[1 + np.abs(hertz[1:] - np.mean(edges)).argmin()] |= not bins.any()
        return inside[:, : np.flatnonzero(inside.any(axis=0))[-1] + 2]

    @cached_property
    def _spectra(self) -> Array:
        """(n_bins, n_segments, n)"""
        xp, length, rows = self._xp, self._length, self._rows
        segments = xp.reshape(xp.take(self._signals, self._constant(rows.T.ravel()), axis=0), (length, len(rows), -1))
        hann = (np.hanning(length) * self._clean[rows]).T[:, :, None]
        spectra = xp.fft.rfft((segments - xp.mean(segments, axis=0)) * self._constant(hann), axis=0)
        return spectra[: self._inside.shape[1], ...]

    def _over_bands(self, by_bin: Array, weights: FloatArray | None = None) -> Array:
        weights = self._inside / self._inside.sum(axis=1, keepdims=True) if weights is None else weights
        return self._xp.tensordot(self._constant(weights), by_bin, axes=1)

    @cached_property
    def _cross(self) -> Array:
        return self._xp.conj(self._spectra.mT) @ self._spectra

    @cached_property
    def _coherency(self) -> Array:
        size = self._xp.sqrt(self._xp.real(self._xp.linalg.diagonal(self._cross))) + 1e-100
        return self._cross / (size[:, :, None] * size[:, None, :])

    @property
    def imcoh(self) -> Array:
        """Im S_ij / √(S_ii S_jj)"""
        return self._over_bands(self._xp.imag(self._coherency))

    @property
    def psi(self) -> Array:
        """Im Σ_f C*(f) C(f + δf), for the coherency C."""
        steps = self._xp.imag(self._xp.conj(self._coherency[:-1, ...]) * self._coherency[1:, ...])
        return self._over_bands(steps, self._inside[:, :-1].astype(float))

    @property
    def wpli(self) -> Array:
        """|Σ Im X_j X_i*| / Σ |Im X_j X_i*|"""
        xp = self._xp
        real, imag, total = xp.real(self._spectra), xp.imag(self._spectra), 0.0
        for segment in range(real.shape[1]):
            half = real[:, segment, :, None] * imag[:, segment, None, :]
            total = total + xp.abs(half - half.mT)
        # Two copies of one signal leave only rounding, which has no steady lag.
        return self._over_bands(xp.abs(xp.imag(self._cross)) / (total + 1e-9 * xp.abs(self._cross) + 1e-200))

    @property
    def plv(self) -> Array:
        """|mean X_j X_i* / |X_j X_i||"""
        xp = self._xp
        phases = self._spectra / (xp.abs(self._spectra) + 1e-100)
        return self._over_bands(xp.abs(xp.conj(phases.mT) @ phases) / phases.shape[1])
