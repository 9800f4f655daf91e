"""Fits the rhythms' channel weights, bands and filters: first to a typical spectrum, then to the person."""

from dataclasses import dataclass, replace

import numpy as np

from rtbci.arrays import BoolArray, FloatArray
from rtbci.rhythms.design import Designer, Edges
from rtbci.rhythms.peak import alpha_peak_hz
from rtbci.rhythms.settings import RhythmSettings
from rtbci.rhythms.spatial import RegionChannels, neighbourhood, ssd_weights
from rtbci.signal.channels.places import Places

_AUTO_CYCLES = 0.25  # of the envelope's fastest swing, which is the band's width
_USUAL_PEAK_HZ = 10.0
_POSTERIOR = -0.3  # the alpha peak is sought at electrodes with a y below this, on the unit sphere
_TYPICAL_SHARE = 0.05  # keeps a filter sane where a channel held a pure tone, or nothing


@dataclass(frozen=True, eq=False)
class RhythmFit:
    """The channel weights, bands and filters in use, and what they were fitted on."""

    weights: FloatArray  # (n_electrodes, n_channels)
    bands: dict[str, Edges]
    taps: np.ndarray  # (n_bands, n_channels, n_taps), complex
    lags_s: FloatArray  # (n_bands, n_channels)
    spectra: FloatArray | None = None  # (n_channels, n_freqs), once fitted
    segments: FloatArray | None = None  # (n_segments, n_samples, n_channels), that it was fitted on
    peak_hz: float | None = None


class Fitter:
    """Makes a `RhythmFit`, for a typical spectrum or from the person's baseline."""

    def __init__(self, settings: RhythmSettings, designer: Designer, places: Places, regions: RegionChannels) -> None:
        self._settings = settings
        self.designer = designer
        self._places = places
        self._regions = regions
        self.peak_hz = None if isinstance(settings.peak_hz, str) else settings.peak_hz  # if it is settled

    def delay_s(self, band: Edges) -> float:
        """How far back the estimated moment lies, for `band`."""
        return _AUTO_CYCLES / (band[1] - band[0]) if self._settings.delay_s == "auto" else self._settings.delay_s

    def typical(self, weights: FloatArray, bands: dict[str, Edges]) -> RhythmFit:
        """The fit for a typical spectrum, with `weights` (n_electrodes, n_channels)."""
        designer = self.designer
        n_channels = weights.shape[1]
        taps = np.array([designer.designed(band, [self.delay_s(band)]) for band in bands.values()])
        lags = [[designer.lag_s(designer.typical(b), b, one[0])] for b, one in zip(bands.values(), taps, strict=True)]
        return RhythmFit(weights, bands, taps.repeat(n_channels, axis=1), np.repeat(lags, n_channels, axis=1))

    def fitted(
        self, first: RhythmFit, segments: FloatArray, seconds: float, good: BoolArray, settles: bool = False
    ) -> RhythmFit:
        """Fit to clean `segments` (n_segments, n_samples, n_electrodes) that cover `seconds`.

        With `settles`, the alpha peak that is found is kept for all later fits.
        """
        designer = self.designer
        positions = self._places.positions
        behind = good & (positions[:, 1] < _POSTERIOR)
        chosen = np.flatnonzero(behind if behind.any() else good)
        peak_hz = self.peak_hz or alpha_peak_hz(
            segments[:, :, chosen[:: 1 + len(chosen) // 32]], designer.sfreq, seconds
        )
        if settles:
            self.peak_hz = peak_hz
        shift = (peak_hz or _USUAL_PEAK_HZ) - _USUAL_PEAK_HZ
        follows = self._settings.follow_peak
        bands = {n: (b[0] + shift, b[1] + shift) if n in follows else b for n, b in first.bands.items()}

        weights = first.weights.copy()
        virtual = self._settings.virtual
        beams = self._regions.fitted(segments, designer.sfreq, good)
        for column, (name, one) in zip(weights.T[weights.shape[1] - len(virtual) :], virtual.items(), strict=True):
            column[:] = beams.get(name, column)
            if one.ssd not in bands:
                continue
            near = neighbourhood(int(column.argmax()), positions, good)
            if len(near) > 1:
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
        """A channel's measured spectrum, with a little of the typical one added."""
        assert fit.spectra is not None
        own = fit.spectra[channel]
        typical = self.designer.typical(band)
        inside = (band[0] <= self.designer.freqs) & (self.designer.freqs <= band[1])
        return own + _TYPICAL_SHARE * (own[inside].mean() + 1e-30) / typical[inside].mean() * typical
