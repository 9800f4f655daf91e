"""The measures that need a model's whole spectral matrices, which they share.

Sink i, source j. Ā(f) = I − Σ A_k e^(−2πifk/fs), H = Ā⁻¹, S = HΣHᴴ and G = S⁻¹. All values are magnitudes.
"""

from collections.abc import Callable, Collection
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from rtbci.connectivity.devices import Array, Device, device_of
from rtbci.connectivity.measures.inverse import invert
from rtbci.signal.bands import Bands

_NEED_ALL_BINS = {"ffdtf", "ddtf"}
_NULL_SHARE = 1e-9  # of the noise's mean variance


class NoiseRoots(NamedTuple):
    """Square roots of a noise covariance Σ, taken after dividing it by its mean variance `level`."""

    colouring: Array  # C with CCᵀ = Σ
    whitening: Array  # W with WᵀW = Σ⁻¹; it amplifies nothing out of a null space
    level: Array


def noise_roots(noise: Array) -> NoiseRoots:
    """The roots of the covariance `noise`."""
    xp = device_of(noise).xp
    level = noise.diagonal().mean() + 1e-200
    strengths, axes = xp.linalg.eigh(noise / level)
    axes = axes * (strengths > _NULL_SHARE)
    sizes = xp.sqrt(xp.maximum(strengths, _NULL_SHARE))
    return NoiseRoots(axes * sizes, (axes / sizes).T, level)


class _Model:
    """The parts of a model that do not depend on frequency. Each is computed by the first measure that needs it."""

    def __init__(self, coefs: Array, noise: Callable[[], Array]) -> None:
        self.xp = device_of(coefs).xp
        self._noise = noise
        self._real_terms = self.xp.concatenate([self.xp.eye(coefs.shape[1])[None], -coefs.astype(np.float64)])

    @cached_property
    def terms(self) -> Array:
        """I and the negated lags, whose Fourier sum is Ā."""
        return self._real_terms.astype(np.complex64, order="C")

    @cached_property
    def roots(self) -> NoiseRoots:
        return noise_roots(self._noise())

    @cached_property
    def colouring(self) -> Array:
        return self.roots.colouring.astype(np.complex64)

    @cached_property
    def whitened_terms(self) -> Array:
        return (self.roots.whitening @ self._real_terms).astype(np.complex64, order="C")


class _Spectra:
    """One batch of bins, shape (n_bins, n, n). Each spectrum is computed by the first measure that needs it."""

    def __init__(self, model: _Model, waves: Array) -> None:
        self._xp = model.xp
        self._model = model
        self._waves = waves

    def _transform(self, terms: Array) -> Array:
        return (self._waves @ terms.reshape(len(terms), -1)).reshape(-1, *terms.shape[1:])

    @cached_property
    def _transfer(self) -> Array:
        """H"""
        return invert(self._transform(self._model.terms))

    @cached_property
    def _coloured(self) -> Array:
        """H·Σ^½, as one product for all bins."""
        transfer = self._transfer
        return (transfer.reshape(-1, transfer.shape[2]) @ self._model.colouring).reshape(transfer.shape)

    @cached_property
    def inflow_power(self) -> Array:
        """Σ_k |H_ik|², shape (n_bins, n, 1)."""
        return (self.ffdtf * self.ffdtf).sum(axis=2, keepdims=True)

    def _cosines(self, rows: Array) -> Array:
        """|M_ij| / √(M_ii·M_jj) for M = rows·rowsᴴ."""
        magnitude = self._xp.abs(rows @ rows.conj().transpose(0, 2, 1))
        size = self._xp.sqrt(magnitude.diagonal(0, 1, 2)) + 1e-18
        return magnitude / (size[:, :, None] * size[:, None, :])

    @property
    def dtf(self) -> Array:
        """|H_ij| / √Σ_k|H_ik|²"""
        return self.ffdtf / self._xp.sqrt(self.inflow_power + 1e-30)

    @cached_property
    def ffdtf(self) -> Array:
        """|H_ij|, still to be divided by √Σ_f Σ_k|H_ik|²."""
        return self._xp.abs(self._transfer)

    @property
    def ddtf(self) -> Array:
        """Partial coherence · ffDTF."""
        return self.pcoh * self.ffdtf

    @property
    def coh(self) -> Array:
        """|S_ij| / √(S_ii·S_jj)"""
        return self._cosines(self._coloured)

    @cached_property
    def pcoh(self) -> Array:
        """|G_ij| / √(G_ii·G_jj), where G = ĀᴴΣ⁻¹Ā needs no inverse per bin."""
        return self._cosines(self._transform(self._model.whitened_terms).transpose(0, 2, 1))

    @property
    def power(self) -> Array:
        """S_ii, shape (n_bins, n, 1)."""
        magnitude = self._xp.abs(self._coloured)
        return (magnitude * magnitude).sum(axis=2, keepdims=True)


def band_spectra(coefs: Array, noise: Callable[[], Array], bands: Bands, names: Collection[str]) -> dict[str, Array]:
    """Band means [band, sink, source] of any of dtf, ffdtf, ddtf, coh and pcoh, and `power` as [band, node, 1], per Hz.

    `noise` gives the residuals' covariance, and is called only if a measure needs it.
    """
    device = device_of(coefs)
    order, size, _ = coefs.shape
    model = _Model(coefs, noise)
    waves, weights = _tables(device, bands, order)
    n_in_bands = len(bands.used)
    needs_all_bins = not _NEED_ALL_BINS.isdisjoint(names)
    batch = max(1, device.values_at_once // size**2)

    sums: dict[str, Array] = dict.fromkeys(names, 0.0)
    inflow_power: Array = 0.0
    for start in range(0, n_in_bands, batch):
        bins = slice(start, min(start + batch, n_in_bands))
        spectra = _Spectra(model, waves[bins])
        for name in names:
            sums[name] += weights[:, bins] @ getattr(spectra, name).reshape(bins.stop - start, -1)
        if needs_all_bins:
            inflow_power += spectra.inflow_power.sum(axis=0)
    if needs_all_bins:
        for start in range(n_in_bands, len(waves), batch):
            inflow_power += _Spectra(model, waves[start : start + batch]).inflow_power.sum(axis=0)

    means = {name: total.reshape(len(bands.names), size, -1) for name, total in sums.items()}
    for name in _NEED_ALL_BINS.intersection(names):
        means[name] /= device.xp.sqrt(inflow_power)
    if "power" in means:
        means["power"] = means["power"].astype(np.float64) * (2 * model.roots.level / bands.sfreq)
    return means


@lru_cache(maxsize=64)
def _tables(device: Device, bands: Bands, order: int) -> tuple[Array, Array]:
    """Each term's wave at each bin, with the bins that lie in a band first; and the bands' weights for those."""
    bins = np.append(bands.used, np.setdiff1d(np.arange(len(bands.freqs)), bands.used))
    waves = np.column_stack([np.ones(len(bins)), np.exp(-1j * bands.phases(order)[bins])])
    weights = bands.weights[:, bands.used]
    return device.upload(waves.astype(np.complex64)), device.upload(weights.astype(np.float32, order="C"))
