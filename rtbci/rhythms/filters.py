"""The base class of the rhythm and trigger stages: their channels, recent samples and fitted filters."""

from itertools import compress
from typing import Any, Self

import numpy as np

from rtbci.arrays import FloatArray, check_size
from rtbci.connectivity.regions.settings import RegionSettings
from rtbci.errors import RtbciError
from rtbci.rhythms.design import Designer
from rtbci.rhythms.fitting import Fitter, RhythmFit
from rtbci.rhythms.settings import RhythmSettings, VirtualChannel
from rtbci.rhythms.spatial import RegionChannels, first_weights
from rtbci.signal.baseline import BaselineLearner, BaselineSamples
from rtbci.signal.channels.places import Places
from rtbci.signal.events import BaselineBegan, Event, PeakSought, ReviewDue
from rtbci.signal.filters import butterworth
from rtbci.signal.stage import Setup, SignalInfo
from rtbci.signal.streams import Chunk, Origin
from rtbci.signal.validity import CleanRun

_MEMORY_S = 0.5  # beyond the moment that is estimated; longer gains nothing
_TAP_SFREQ = 160.0  # of a faster input, every sample gives a row, but only every so many are taps
_LEARNING_S = 20.0  # of calibration, if the protocol has no baseline
_LEARNING_LIMITS_S = (8.0, 60.0)  # else a third of the baseline, within these
_SEGMENT_S = 2.0  # of each clean segment in the fit
_PEAK_MARGIN_S = 1.5  # the search for the alpha peak is this much shorter than its block
_MAX_PEAK_S = 120.0


class FittedRhythms(BaselineLearner):
    """A stage with band filters that are fitted to the person.

    It starts with filters for a typical spectrum. It fits its own once, early in the baseline, so that most of the
    baseline is measured with the filters that the training will use.
    """

    def __init__(
        self, settings: RhythmSettings, signal: SignalInfo, head: RegionSettings, baseline_s: float | None = None
    ) -> None:
        settings = _regions_as_virtual(settings, head, signal)
        self._settings = settings
        self._sfreq = signal.sfreq
        sfreq = signal.sfreq
        places = Places(signal)
        self.places = places
        bands = {}
        for name, band in settings.bands.items():
            room_to_move_hz = 4 if name in settings.follow_peak else 0
            if band[1] + room_to_move_hz < 0.48 * sfreq:
                bands[name] = band
        if not bands:
            raise RtbciError(f"Every band of rhythms.bands reaches past Nyquist, {sfreq / 2:g} Hz here. Lower them.")
        rows = list(range(len(places.names)))
        if settings.channels != "all":
            rows = list(dict.fromkeys(row for n in settings.channels for row in places.find(n, "rhythms.channels")))
        if taken := [name for name in settings.virtual if name.lower() in map(str.lower, places.names)]:
            raise RtbciError(f"rhythms.virtual names {taken[0]!r}, which is an electrode. Give it a name of its own.")
        regions = RegionChannels(settings.virtual, head, signal)
        beams = regions.first()
        virtual = [
            beams[name] if one.region else first_weights(one, places, f"rhythms.virtual.{name}")
            for name, one in settings.virtual.items()
        ]
        self.ch_names = [*(places.names[row] for row in rows), *settings.virtual]
        self._rows = rows
        self._n_electrodes = len(rows)
        self._notices = places.notices + regions.notices
        for name in settings.bands:
            if name not in bands:
                self._notices.append(
                    f"rhythms.bands: {name!r} is left out, as it reaches past Nyquist, {sfreq / 2:g} Hz."
                )

        self.stride = max(1, int(sfreq / max(_TAP_SFREQ, 4 * max(high for _, high in bands.values()))))
        rate = sfreq / self.stride
        self._lowpass = butterworth(4, 0, 0.4 * rate if self.stride > 1 else np.inf, sfreq)
        n_taps = round((_MEMORY_S + (0 if settings.delay_s == "auto" else settings.delay_s)) * rate)
        check_size(2 * n_taps * len(bands) * len(self.ch_names), "The rhythms' filters", "Set rhythms.channels.")
        designer = Designer(rate, n_taps, lambda freqs: signal.response(freqs) * self._lowpass.response(freqs, sfreq))
        self.fitter = Fitter(settings, designer, places, regions)
        self._front_delay_s = signal.delay_s
        self._first = self.fitter.typical(np.column_stack([np.eye(len(places.names))[:, rows], *virtual]), bands)
        self._n_refits = -1
        self._use(self._first)
        learning_s = _LEARNING_S if baseline_s is None else float(np.clip(baseline_s / 3, *_LEARNING_LIMITS_S))
        self._baseline = BaselineSamples(len(places.names), sfreq, learning_s, self.stride)
        self._peak_s = 0.0
        self._has_sought_peak = False
        self._closed_eyes: BaselineSamples | None = None
        self._clean = CleanRun(_MEMORY_S * sfreq)
        self._reach = (n_taps - 1) * self.stride
        self._past: FloatArray = np.zeros((self._reach, len(places.names)))

    @classmethod
    def build(cls, settings: Any, setup: Setup) -> Self:
        return cls(settings, setup.signal, setup.config.connectivity, setup.baseline_s)

    def _take(self, chunk: Chunk) -> None:
        """Take in `chunk`. Set `history` to it and as much before it as the filters reach, and set `valid`."""
        if chunk.starts_segment:
            self._lowpass.reset()
            self._past[:] = chunk.samples[0]
        smooth = self._lowpass.process(chunk.samples)
        self._baseline.add(chunk, smooth)
        if closed_eyes := self._closed_eyes:
            closed_eyes.add(chunk, smooth)
        recent = np.concatenate([self._past, smooth])
        self._past = recent[len(smooth) :]
        # The past is kept by electrode, so that new weights apply to all of it at once.
        self.history = recent.take(self._rows, axis=1)
        if self._settings.virtual:
            self.history = np.hstack([self.history, recent @ self.fit.weights[:, self._n_electrodes :]])
        self.valid = self._clean.process(chunk)

    def on(self, event: Event) -> None:
        if isinstance(event, PeakSought):
            self._peak_s = float(np.clip(event.seconds - _PEAK_MARGIN_S, 0, _MAX_PEAK_S))
            self._closed_eyes = None
            self._has_sought_peak = True
        elif isinstance(event, BaselineBegan):
            self._closed_eyes = None
        elif isinstance(event, ReviewDue) and self._peak_s:
            self._closed_eyes = BaselineSamples(len(self.places.names), self._sfreq, self._peak_s, self.stride)
            self._peak_s = 0.0
        super().on(event)

    def _collect(self) -> Any:
        closed_eyes = self._closed_eyes
        found = closed_eyes.take_segments(_SEGMENT_S) if closed_eyes else None
        if found:
            return (*found, True)  # this fit settles the alpha peak
        return self._baseline.take_segments(_SEGMENT_S)

    def _fit(self, *collected: Any) -> RhythmFit:
        return self.fitter.fitted(self._first, *collected)

    def _use(self, fitted: RhythmFit) -> None:
        self.fit = fitted
        self._n_refits += 1
        labels = [f"{band}:{name}" for band in fitted.bands for name in self.ch_names]
        weights = np.abs(fitted.weights)
        behind = [list(compress(self.places.names, column > 0.1 * column.max())) for column in weights.T]
        # Their design makes up for the filters ahead of them, so the whole lag includes theirs.
        delays_s = dict(zip(labels, (fitted.lags_s - self._front_delay_s(10.0)).ravel().tolist(), strict=True))
        electrodes = dict(zip(labels, behind * len(fitted.bands), strict=True))
        self.origin = Origin(delays_s, electrodes, refits=self._n_refits, is_prompt=True)


def _regions_as_virtual(settings: RhythmSettings, head: RegionSettings, signal: SignalInfo) -> RhythmSettings:
    """A copy of `settings` in which the regions named in `channels` have become virtual channels."""
    if settings.channels == "all":
        return settings
    named = [n for n in settings.channels if head.names_a_region(n) and n not in (*signal.ch_names, *settings.virtual)]
    virtual = {name: VirtualChannel(region=name) for name in named} | settings.virtual
    return settings.model_copy(
        update={"channels": [n for n in settings.channels if n not in named], "virtual": virtual}
    )
