"""The bands that share a window length, and so a model."""

import numpy as np

from rtbci.arrays import BoolArray, FloatArray
from rtbci.mvar.backend import Backend
from rtbci.mvar.fast import Fitted, WindowModel
from rtbci.mvar.pairs import PAIRWISE
from rtbci.mvar.published import PublishedModel
from rtbci.mvar.settings import ConnectivitySettings
from rtbci.mvar.significance import false_discovery_levels, link_p_values
from rtbci.signal.bands import Bands

PER_NODE = {"power", "inflow", "outflow"}
_MADE_FROM = {"inflow": "pdc", "outflow": "pdc", "significance": "trgc"}


def spectral_measures(settings: ConnectivitySettings) -> list[str]:
    """What a back end has to compute for the measures that are asked for."""
    return list(dict.fromkeys(_MADE_FROM.get(name, name) for name in settings.measures))


class BandGroup:
    def __init__(self, settings: ConnectivitySettings, window_s: float, all_bands: Bands) -> None:
        self._names, spectral = settings.measures, spectral_measures(settings)
        self._pairwise = [name for name in spectral if name in PAIRWISE]
        self._modelled = [name for name in spectral if name not in PAIRWISE]
        own = [name for name in all_bands.names if settings.band_windows_s.get(name, settings.window_s) == window_s]
        self.positions = np.array([all_bands.names.index(name) for name in own])
        self._bands = Bands({name: all_bands.edges_hz[name] for name in own}, all_bands.sfreq, settings.nfft)
        self._n_all_bands = len(all_bands.names)
        length, delta = round(window_s * all_bands.sfreq), None if settings.delta == "auto" else settings.delta
        is_published = settings.recipe == "published"
        self.model = (
            PublishedModel(length, delta) if is_published else WindowModel(length, delta, settings.is_one_model)
        )

    def measures(
        self, signals: FloatArray, clean: BoolArray, fitted: Fitted | None, patterns: FloatArray, backend: Backend
    ) -> dict[str, FloatArray]:
        """Each as [band, sink, source], or [band, node, 1]. Pairwise measures need nothing `fitted`."""
        clean = clean[-len(signals) :]
        if clean.mean() < 0.25:  # features keep flowing through an artifact, marked as invalid
            clean = np.ones_like(clean)
        found = backend.pair_measures(signals, clean, self._bands, self._pairwise) if self._pairwise else {}
        if fitted and self._modelled:
            found |= backend.measures(fitted.coefs, lambda: fitted.noise, self._bands, self._modelled)
        if "power" in found:
            # At the electrode where the source is strongest, so that the scale does not move with the unmixing.
            found["power"] = found["power"] * (patterns**2).max(axis=0)[:, None]
        size = patterns.shape[1]
        for name, axis in (("inflow", 2), ("outflow", 1)):
            if name in self._names:
                found[name] = (found["pdc"] * ~np.eye(size, dtype=bool)).sum(axis=axis)[:, :, None]
        if fitted and "significance" in self._names:
            # Of a link and its reverse, only one can pass. So a pair is one test in each band.
            p_values = link_p_values(fitted, clean, found["trgc"], self._bands)
            found["significance"] = false_discovery_levels(p_values, self._n_all_bands * size * (size - 1) // 2)
        return {name: found[name] for name in self._names}
