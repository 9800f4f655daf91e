"""All that the rhythms stage knows of the person: channels, bands and filters. First typical, then fitted."""

from dataclasses import dataclass, replace

import numpy as np

from rtbci.arrays import BoolArray, FloatArray
from rtbci.channels.places import Places
from rtbci.rhythms.design import Designer, Edges
from rtbci.rhythms.peak import alpha_peak_hz
from rtbci.rhythms.settings import RhythmSettings
from rtbci.rhythms.spatial import RegionChannels, neighbourhood, ssd_weights

_AUTO_CYCLES = 0.25  # of the envelope's fastest swing, which is the band's width
_USUAL_PEAK_HZ, _POSTERIOR = 10.0, -0.3
_TYPICAL_SHARE = 0.05  # keeps a filter sane where a channel held a pure tone, or nothing


@dataclass(frozen=True, eq=False)
class RhythmFit:
    weights: FloatArray  # (n_electrodes, n_channels)
    bands: dict[str, Edges]
    taps: np.ndarray  # (n_bands, n_channels, n_taps), complex
    lags_s: FloatArray  # (n_bands, n_channels)
    spectra: FloatArray | None = None  # (n_channels, n_freqs), once fitted
    segments: FloatArray | None = None  # (n_segments, n_samples, n_channels), that it was fitted on
    peak_hz: float | None = None


class Fitter:
    def __init__(self, settings: RhythmSettings, designer: Designer, places: Places, regions: RegionChannels) -> None:
        self._settings, self.designer, self._places, self._regions = settings, designer, places, regions
        self.peak_hz = None if isinstance(settings.peak_hz, str) else settings.peak_hz  # if it is settled

    def delay_s(self, band: Edges) -> float:
        return _AUTO_CYCLES / (band[1] - band[0]) if self._settings.delay_s == "auto" else self._settings.delay_s

    def typical(self, weights: FloatArray, bands: dict[str, Edges]) -> RhythmFit:
        designer, n_channels = self.designer, weights.shape[1]
        taps = np.array([designer.designed(band, [self.delay_s(band)]) for band in bands.values()])
        lags = [[designer.lag_s(designer.typical(b), b, one[0])] for b, one in zip(bands.values(), taps, strict=True)]
        return RhythmFit(weights, bands, taps.repeat(n_channels, axis=1), np.repeat(lags, n_channels, axis=1))

    def fitted(
        self, first: RhythmFit, segments: FloatArray, seconds: float, good: BoolArray, settles: bool = False
    ) -> RhythmFit:
        """`segments` (n_segments, n_samples, n_electrodes) are clean, and cover `seconds`."""
        designer, positions = self.designer, self._places.positions
        behind = good & (positions[:, 1] < _POSTERIOR)
        chosen = np.flatnonzero(behind if behind.any() else good)
        peak_hz = self.peak_hz or alpha_peak_hz(
            segments[:, :, chosen[:: 1 + len(chosen) // 32]], designer.sfreq, seconds
        )
        self.peak_hz = peak_hz if settles else self.peak_hz
        shift, follows = (peak_hz or _USUAL_PEAK_HZ) - _USUAL_PEAK_HZ, self._settings.follow_peak
        bands = {n: (b[0] + shift, b[1] + shift) if n in follows else b for n, b in first.bands.items()}

        weights, virtual = first.weights.copy(), self._settings.virtual
        beams = self._regions.fitted(segments, designer.sfreq, good)
        for column, (name, one) in zip(weights.T[weights.shape[1] - len(virtual) :], virtual.items(), strict=True):
            column[:] = beams.get(name, column)
            if one.ssd in bands and len(near := neighbourhood(int(column.argmax()), positions, good)) > 1:
                column[:] = 0
                column[near] = ssd_weights(segments[:, :, near], bands[one.ssd], designer.sfreq)
        own = segments @ weights
        fit = replace(self.typical(weights, bands), spectra=designer.measured(own), segments=own, peak_hz=peak_hz)
        for row, (name, band) in enumerate(bands.items()):
            for channel in range(weights.shape[1]):
                fit.taps[row, channel] = self.taps(fit, name, channel, [self.delay_s(band)])[0]
                fit.lags_s[row, channel] = designer.lag_s(
                    self._spectrum(fit, band, channel), band, fit.taps[row, channel]
                )
        return fit

    def taps(self, fit: RhythmFit, band: str, channel: int, delays_s: list[float]) -> np.ndarray:
        """Filters for one band of one channel, at any delays."""
        if fit.spectra is None:
            return self.designer.designed(fit.bands[band], delays_s)
        return self.designer.taps(self._spectrum(fit, fit.bands[band], channel), fit.bands[band], delays_s)

    def _spectrum(self, fit: RhythmFit, band: Edges, channel: int) -> FloatArray:
        assert fit.spectra is not None
        own, typical = fit.spectra[channel], self.designer.typical(band)
        inside = (band[0] <= self.designer.freqs) & (self.designer.freqs <= band[1])
        return own + _TYPICAL_SHARE * (own[inside].mean() + 1e-30) / typical[inside].mean() * typical
