"""The rhythms stage: each band's envelope and phase, on every sample."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from rtbci.arrays import FloatArray, brief_kernel
from rtbci.errors import Problem
from rtbci.rhythms.filters import FittedRhythms
from rtbci.rhythms.fitting import RhythmFit
from rtbci.signal.channels.links import node_stream
from rtbci.signal.stage import Snapshot
from rtbci.signal.streams import Blocks, Chunk, Stream

FITTED = Stream.labelled("rhythms_fit", ["fit"], is_text=True, role="private")


class Rhythms(FittedRhythms):
    """Publishes each band's envelope and phase for every sample, and the fit whenever it changes."""

    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        self.streams: dict[str, Stream] = {}
        for name, unit in (("envelope", "microvolts"), ("phase", "radians")):
            stream = node_stream(name, list(self.fit.bands), self.ch_names, unit, self._sfreq)
            self.streams[name] = replace(stream, origin=self.origin)
        self.streams[FITTED.name] = FITTED

    def _use(self, fitted: RhythmFit) -> None:
        super()._use(fitted)
        self._taps = np.ascontiguousarray(np.stack([fitted.taps.real, fitted.taps.imag]).transpose(3, 0, 1, 2))
        self._has_unpublished_fit = bool(self._n_refits)

    def process(self, chunk: Chunk) -> Blocks:
        self._take(chunk)
        parts = np.zeros((len(chunk.times), *self._taps.shape[1:]))
        _convolve(self.history, self._taps, self.stride, parts)
        rows = {"envelope": np.hypot(parts[:, 0], parts[:, 1]), "phase": np.arctan2(parts[:, 1], parts[:, 0])}
        blocks = {
            name: self.streams[name].block(chunk.times, own, self.valid, self.origin) for name, own in rows.items()
        }
        if self._has_unpublished_fit:
            fit = self.fit
            self._has_unpublished_fit = False
            virtual = dict(zip(self._settings.virtual, fit.weights.T[self._n_electrodes :].tolist(), strict=True))
            description = json.dumps({"peak_hz": fit.peak_hz, "bands": fit.bands, "weights": virtual})
            blocks[FITTED.name] = FITTED.events([(chunk.times[0], description)])
        return blocks

    def _problems(self) -> list[Problem]:
        if self.fit.spectra is None and self._baseline.is_stopped:
            text = "The baseline was too short or too noisy to fit the rhythms, so they keep typical filters and bands."
            return [Problem(f"{text} They need {self._baseline.seconds:.0f} s of it, mostly clean.")]
        if self.fit.spectra is not None and self.fit.peak_hz is None and self._settings.follow_peak:
            return [Problem("There is no clear alpha peak, so the standard bands are kept. Closed eyes show it best.")]
        if self._has_sought_peak and self._baseline.is_stopped and not self.fitter.peak_hz:
            return [
                Problem("The peak block showed no clear alpha peak, so the baseline's is used. Were the eyes shut?")
            ]
        return []

    def status(self) -> Snapshot:
        fit = self.fit
        section = {"fitted": fit.spectra is not None, "peak_hz": fit.peak_hz, "bands": fit.bands}
        return Snapshot({"rhythms": section}, self._problems(), self._notices)


@brief_kernel
def _convolve(history: FloatArray, taps: FloatArray, stride: int, parts: FloatArray) -> None:
    # parts[t, re/im, band, c] = Σ taps[k, re/im, band, c] · x[t − k·stride, c]. Channels are innermost, to vectorise.
    reach = (len(taps) - 1) * stride
    for t in range(len(parts)):
        for k in range(len(taps)):
            row = history[reach + t - k * stride]
            for part in range(2):
                for band in range(taps.shape[2]):
                    sums = parts[t, part, band]
                    weights = taps[k, part, band]
                    for c in range(len(row)):
                        sums[c] += weights[c] * row[c]
