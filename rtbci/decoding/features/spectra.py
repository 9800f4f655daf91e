"""Log spectra of ICA sources, filtered by their connectivity, after Heger, Terziyska and Schultz."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import welch

from rtbci.arrays import FloatArray
from rtbci.connectivity.fit.checks import percent_consistency, spectral_radius
from rtbci.connectivity.fit.lags import regressors
from rtbci.connectivity.fit.vieira_morf import vieira_morf
from rtbci.connectivity.measures.modelled import model_measures
from rtbci.decoding.features.base import TINY, Edges, Features, as_windows, positions_of
from rtbci.decoding.features.sources import find_artifacts, infomax_unmixing
from rtbci.errors import RtbciError
from rtbci.signal.bands import Bands
from rtbci.signal.filters import butterworth

_N_BINS = 500


class FilteredSpectra(Features):
    """K(f)·p(f), merged into bands: p is the sources' log Welch spectrum and K their strongest dDTF entries.

    With `links_per_source` = 0, K is the identity. `fit` also leaves `n_rejected_`, and with a filter the MVAR
    model's `spectral_radius_` and `percent_consistency_`.
    """

    stored = ("unmixing_", "filter_")

    def __init__(
        self,
        sfreq: float,
        band: Edges = (8.0, 30.0),
        ch_names: Sequence[str] = (),
        links_per_source: float = 3.0,
        order: int = 20,
        merge_hz: int = 3,
        positions: FloatArray | None = None,
    ) -> None:
        self.sfreq = sfreq
        self.band = band
        self.ch_names = ch_names
        self.links_per_source = links_per_source
        self.order = order
        self.merge_hz = merge_hz
        self.positions = positions

    def fit(self, X: ArrayLike, y: Any = None) -> "FilteredSpectra":
        windows = as_windows(X)
        freqs = self._bins() * self.sfreq / round(self.sfreq)
        if windows.shape[1] < max(round(self.sfreq), 2 * self.order) or not len(freqs):
            raise RtbciError(
                "The spectra need windows of 1 s and of twice the MVAR order, and a band 1 Hz wide. Lengthen "
                "decoding.window_s, lower decoding.spectra.order, or widen decoding.bands."
            )
        passed = np.array([butterworth(4, *self.band, self.sfreq).process(window) for window in windows])
        unmixing = infomax_unmixing(np.concatenate(passed))
        positions = positions_of(self.ch_names, self.positions, windows.shape[2])
        is_artifact = find_artifacts(windows, unmixing, self.sfreq, positions)
        self.unmixing_ = unmixing[~is_artifact]
        self.n_rejected_ = int(is_artifact.sum())
        if self.links_per_source:
            n_links = max(1, round(self.links_per_source * len(self.unmixing_)))
            self.filter_ = strongest_links(self._ddtf(passed @ self.unmixing_.T, freqs), n_links)
        else:
            self.filter_ = np.tile(np.eye(len(self.unmixing_)), (len(freqs), 1, 1))
        return self

    def transform(self, X: ArrayLike) -> FloatArray:
        power = _welch(as_windows(X) @ self.unmixing_.T, round(self.sfreq))[:, :, self._bins()]
        filtered = np.einsum("fij,wjf->wif", self.filter_, np.log(power + TINY))
        starts = np.arange(0, filtered.shape[2], self.merge_hz)
        merged = np.add.reduceat(filtered, starts, axis=2) / np.diff(starts, append=filtered.shape[2])
        return merged.reshape(len(merged), -1)

    def _bins(self) -> np.ndarray:
        freqs = np.fft.rfftfreq(round(self.sfreq), 1 / self.sfreq) + 1e-9
        return np.flatnonzero((self.band[0] <= freqs) & (freqs < self.band[1]))

    def _ddtf(self, sources: FloatArray, freqs: FloatArray) -> FloatArray:
        """The dDTF [frequency, sink, source], with the paper's squared ffDTF, from one checked model of all windows."""
        sources = sources - sources.mean(axis=1, keepdims=True)
        remedy = "Lower decoding.spectra.order, widen decoding.bands, or record more trials."
        try:
            coefs, noise = vieira_morf(sources, self.order)
        except np.linalg.LinAlgError:
            raise RtbciError(f"No MVAR model of order {self.order} fits these trials. {remedy}") from None
        self.spectral_radius_ = spectral_radius(coefs)
        if not self.spectral_radius_ < 1.002:  # the estimate's own error
            raise RtbciError(f"The MVAR model is unstable (pole radius {self.spectral_radius_:.3f}). {remedy}")
        rows = np.arange(self.order, sources.shape[1])
        weights = np.hstack(list(coefs)).T
        residuals = np.concatenate([trial[rows] - regressors(trial, rows, self.order) @ weights for trial in sources])
        self.percent_consistency_ = percent_consistency(coefs, residuals, np.concatenate(sources))
        reach = 0.51 * self.sfreq / (2 * _N_BINS - 1)
        nearest = Bands({f"{f:g} Hz": (f - reach, f + reach) for f in freqs}, self.sfreq, _N_BINS)
        found = model_measures(coefs, lambda: noise, nearest, ["pcoh", "ffdtf"])
        return found["pcoh"].astype(np.float64) * found["ffdtf"] ** 2


def strongest_links(strengths: FloatArray, n_links: int) -> FloatArray:
    """Keep the `n_links` largest entries of each matrix in `strengths`, with weights that fall quadratically."""
    ranks = np.argsort(np.argsort(-strengths.reshape(len(strengths), -1), axis=1), axis=1)
    return strengths * (np.maximum(1 - ranks / n_links, 0) ** 2).reshape(strengths.shape)


def _welch(windows: FloatArray, length: int) -> FloatArray:
    """Power [window, channel, bin] over half-overlapping Hann segments, the last of which ends at the newest sample."""
    step = length // 2
    newest = windows[:, (windows.shape[1] - length) % step :]
    return welch(newest.swapaxes(1, 2), length, nperseg=length, noverlap=length - step)[1]
