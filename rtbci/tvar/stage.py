"""The tracker stage: clean samples in, coefficients and all that derives from them out."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from rtbci.signal.events import Event, LaneFailed
from rtbci.signal.resample import Resampler
from rtbci.signal.stage import Setup, SignalInfo, Snapshot, Stage
from rtbci.signal.streams import CHANGED, VOID, Blocks, Chunk, Origin, Stream
from rtbci.signal.validity import CleanRun
from rtbci.tvar.derived import Derived
from rtbci.tvar.links import TrackedLinks
from rtbci.tvar.methods import make_tracker, setting_notices
from rtbci.tvar.running import Delay, RunningPower
from rtbci.tvar.settings import TvarSettings

_REV_MEMORY_S = 10.0  # time constant of the relative error variance (REV)
_RINGING = 40  # samples for which the resampler's low-pass rings after a gross artifact


def clean_gate(order: int, is_resampled: bool) -> CleanRun:
    """Finds the samples to learn from: those that are clean, as are all of their `order` regressors."""
    ringing = _RINGING if is_resampled else 0
    return CleanRun(order, ringing, ignored=CHANGED | VOID, starts_clean=True)


class Trackers(Stage):
    """Publishes each channel's time-varying AR coefficients, and the streams derived from them.

    A row is as valid as its sample. The trackers hold still through an artifact.
    """

    def __init__(self, settings: TvarSettings, signal: SignalInfo) -> None:
        self._settings = settings
        self._signal = signal
        self._ch_names = signal.ch_names
        self._sfreq = signal.sfreq
        self._reset()

    @classmethod
    def build(cls, settings: TvarSettings, setup: Setup) -> Self:
        return cls(settings, setup.signal)

    def on(self, event: Event) -> None:
        if isinstance(event, LaneFailed):
            self._reset()

    def _reset(self) -> None:
        settings = self._settings
        ch_names = self._ch_names
        self.resampler = Resampler(self._sfreq, settings.resample_hz)
        sfreq = self.resampler.sfreq
        self._gate = clean_gate(settings.order, is_resampled=sfreq != self._sfreq)
        self._tracker = make_tracker(settings, ch_names, sfreq)
        self._late_samples = Delay(self._tracker.lag)
        self._late_learns = Delay(self._tracker.lag)
        self._error_power = RunningPower(len(ch_names), _REV_MEMORY_S * sfreq)
        self._signal_power = RunningPower(len(ch_names), _REV_MEMORY_S * sfreq)
        self._rev = np.ones(len(ch_names))
        self._derived = Derived(settings, ch_names, sfreq)
        self._links = TrackedLinks(settings, ch_names, sfreq) if settings.gpdc_channels else None

        parts = [f"a{lag + 1}" for lag in range(settings.order)] + ["trace"]
        labels = [f"{name}:{part}" for name in ch_names for part in parts]
        self.streams: dict[str, Stream] = {
            "tvar": Stream.labelled("tvar", labels, sfreq=sfreq),
            **self._derived.streams,
        }
        self._notices: list[str] = setting_notices(settings, ch_names) + self._derived.notices
        if self._links:
            self.streams["tvar_gpdc"] = self._links.stream
            self._notices += [notice for notice in self._links.notices if notice not in self._notices]
        delay_s = self.resampler.delay_s(10.0) + self._tracker.lag / sfreq
        for name, stream in self.streams.items():
            memory_s = settings.power_memory_s if name in ("tvar_power", "tvar_erd") else 0.0
            self.streams[name] = replace(stream, origin=Origin(delay_s + memory_s))
        if self._tracker.lag:
            self._notices.append(
                f"Local polynomials look ahead, so each row describes the signal {self._tracker.lag / sfreq:.2f} s "
                "before its time. Lower tvar.lpm_half_width_s for less lag."
            )

    def process(self, chunk: Chunk) -> Blocks:
        chunk = self.resampler.process(chunk)
        if not len(chunk.times):
            return {}
        learns = self._gate.process(chunk)
        valid = chunk.is_clean
        estimates, errors = self._tracker.process(chunk.samples, learns)
        rows = {"tvar": estimates}
        if self._links:
            rows["tvar_gpdc"] = self._links.process(chunk.samples, learns)

        described = self._late_samples.process(chunk.samples)
        learns = self._late_learns.process(learns)
        self._rev = self._error_power.process(errors, learns)[-1] / self._signal_power.process(described, learns)[-1]
        rows |= self._derived.process(estimates[:, :, :-1], errors, described, learns)
        return {
            name: self.streams[name].block(chunk.times[-len(new) :], new, valid[-len(new) :])
            for name, new in rows.items()
            if len(new)
        }

    def rev(self) -> dict[str, float]:
        """Each channel's relative error variance: that of its errors over its power, in about the last ten clean
        seconds.

        Any thread may call this.
        """
        return dict(zip(self._ch_names, np.minimum(self._rev, 1e6).tolist(), strict=True))

    def status(self) -> Snapshot:
        delay_s = sum(part.delay_s(self._signal.alpha_hz) for part in (self._signal, self.resampler))
        sections: dict[str, Any] = {"tvar": {"rev": self.rev()}, "filter_delay_ms": {"tvar": round(1e3 * delay_s, 1)}}
        return Snapshot(sections, notices=self._notices)
