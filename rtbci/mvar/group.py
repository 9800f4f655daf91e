"""The bands that share a window length, and so a model."""

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.mvar.backend import Backend
from rtbci.mvar.fast import Fitted, WindowModel
from rtbci.mvar.settings import ConnectivitySettings
from rtbci.mvar.significance import Significance
from rtbci.mvar.slow import SlowModel
from rtbci.signal.bands import Bands
from rtbci.signal.windows import Window

PER_NODE = {"power", "inflow", "outflow"}
_FROM_PDC = {"inflow", "outflow", "significance"}


def spectral_measures(settings: ConnectivitySettings) -> list[str]:
    """What a back end has to compute for the measures that are asked for."""
    return list(dict.fromkeys("pdc" if name in _FROM_PDC else name for name in settings.measures))


class BandGroup:
    def __init__(self, settings: ConnectivitySettings, window_s: float, all_bands: Bands) -> None:
        self._names, self._spectral = settings.measures, spectral_measures(settings)
        own = [name for name in all_bands.names if settings.band_windows_s.get(name, settings.window_s) == window_s]
        self.positions = np.array([all_bands.names.index(name) for name in own])
        self._bands = Bands({name: all_bands.edges_hz[name] for name in own}, all_bands.sfreq, settings.nfft)
        length = round(window_s * all_bands.sfreq)
        self.model = WindowModel(length, None if settings.delta == "auto" else settings.delta)
        self._significance = Significance(self._bands, length) if "significance" in self._names else None

    def measures(self, fitted: Fitted, slow: SlowModel, backend: Backend) -> dict[str, FloatArray]:
        """Each as [band, sink, source], or [band, node, 1]."""
        found = backend.measures(fitted.coefs, lambda: fitted.noise, self._bands, self._spectral)
        if "power" in found:
            # At the electrode where the source is strongest, so that the scale does not move with the unmixing.
            found["power"] = found["power"] * (slow.patterns**2).max(axis=0)[:, None]
        for name, axis in (("inflow", 2), ("outflow", 1)):
            if name in self._names:
                links = found["pdc"] * ~np.eye(len(slow.nodes), dtype=bool)
                found[name] = links.sum(axis=axis)[:, :, None]
        if self._significance:
            found["significance"] = self._significance.levels(found["pdc"], slow.nodes)
        return {name: found[name] for name in self._names}

    def learn(self, window: Window, slow: SlowModel, has_empty_band: bool) -> None:
        self.model.learn(window, has_empty_band)
        if self._significance and self.model.trusted:
            self._significance.learn(self.model.trusted, window.n_new, slow.nodes)
