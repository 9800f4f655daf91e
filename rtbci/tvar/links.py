"""The stream tvar_gpdc: generalised PDC on every sample, from the multivariate tracker."""

import numpy as np

from rtbci.arrays import BoolArray, FloatArray
from rtbci.connectivity.measures.pdc import band_pdc
from rtbci.signal.bands import Bands
from rtbci.signal.channels.links import link_stream
from rtbci.signal.channels.plan import find_channels
from rtbci.tvar.multivariate import MultivariateKalman
from rtbci.tvar.settings import TvarSettings

_BINS_PER_HZ = 4


class TrackedLinks:
    """Tracks the generalised partial directed coherence between the chosen channels.

    The generalised PDC does not depend on a channel's gain, so the tracker's scaling leaves no mark on it.
    """

    def __init__(self, settings: TvarSettings, ch_names: list[str], sfreq: float) -> None:
        self._columns = find_channels(settings.gpdc_channels, ch_names, "tvar.gpdc_channels")
        q = None if settings.gpdc_q == "auto" else settings.gpdc_q
        self._tracker = MultivariateKalman(len(self._columns), settings.order, sfreq, q)
        self._bands = Bands(settings.bands, sfreq, round(_BINS_PER_HZ * sfreq / 2))
        self.notices = [f"tvar.bands: {notice}" for notice in self._bands.notices]
        self.stream = link_stream("tvar_gpdc", self._bands.names, [ch_names[i] for i in self._columns], None, sfreq)

    def process(self, samples: FloatArray, learns: BoolArray) -> FloatArray:
        """GPDC of shape (n_samples, band, sink, source), from `samples` (n_samples, n_channels) of all channels."""
        models = zip(*self._tracker.process(samples.take(self._columns, axis=1), learns), strict=True)
        return np.array([band_pdc(coefs, self._bands, noise**-0.5) for coefs, noise in models])
