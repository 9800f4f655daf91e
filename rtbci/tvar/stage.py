"""The tracker stage: clean samples in, coefficients and all that derives from them out."""

import numpy as np

from rtbci.arrays import BoolArray, IntArray
from rtbci.signal.resample import Resampler
from rtbci.signal.streams import CHANGED, GROSS, Block, Chunk, Stream
from rtbci.tvar.derived import Derived
from rtbci.tvar.links import TrackedLinks
from rtbci.tvar.methods import make_tracker, setting_notices
from rtbci.tvar.running import Delay, RunningPower
from rtbci.tvar.settings import TvarSettings

_REV_MEMORY_S = 10.0
_RINGING = 40  # samples for which the resampler's low-pass rings after a gross artifact


class Trackers:
    def __init__(self, settings: TvarSettings, ch_names: list[str], sfreq: float) -> None:
        self.resampler = Resampler(sfreq, settings.resample_hz)
        self._gate = CleanGate(settings.order, is_resampled=self.resampler.sfreq != sfreq)
        sfreq = self.resampler.sfreq
        self._ch_names = ch_names
        self._tracker = make_tracker(settings, ch_names, sfreq)
        self._late_samples, self._late_learns = Delay(self._tracker.lag), Delay(self._tracker.lag)
        self._error_power, self._signal_power = (RunningPower(len(ch_names), _REV_MEMORY_S * sfreq) for _ in range(2))
        self._rev = np.ones(len(ch_names))
        self._derived = Derived(settings, ch_names, sfreq)
        self._links = TrackedLinks(settings, ch_names, sfreq) if settings.gpdc_channels else None

        parts = [f"a{lag + 1}" for lag in range(settings.order)] + ["trace"]
        labels = [f"{name}:{part}" for name in ch_names for part in parts]
        self.streams = {"tvar": Stream.labelled("tvar", labels, sfreq=sfreq), **self._derived.streams}
        self.notices = setting_notices(settings, ch_names) + self._derived.notices
        if self._links:
            self.streams["tvar_gpdc"] = self._links.stream
            self.notices += [notice for notice in self._links.notices if notice not in self.notices]
        if self._tracker.lag:
            self.notices.append(
                f"Local polynomials look ahead, so each row describes the signal {self._tracker.lag / sfreq:.2f} s "
                "before its time. Lower tvar.lpm_half_width_s for less lag."
            )

    def process(self, chunk: Chunk) -> dict[str, Block]:
        chunk = self.resampler.process(chunk)
        if not len(chunk.times):
            return {}
        learns = self._gate.process(chunk.flags, chunk.starts_segment)
        estimates, errors = self._tracker.process(chunk.samples, learns)
        rows = {"tvar": estimates}
        if self._links:
            rows["tvar_gpdc"] = self._links.process(chunk.samples, learns)

        described, learns = self._late_samples.process(chunk.samples), self._late_learns.process(learns)
        self._rev = self._error_power.process(errors, learns)[-1] / self._signal_power.process(described, learns)[-1]
        rows |= self._derived.process(estimates[:, :, :-1], errors, described, learns)
        return {name: self.streams[name].block(chunk.times[-len(new) :], new) for name, new in rows.items() if len(new)}

    def rev(self) -> dict[str, float]:
        """Each channel's error variance over its power, in about the last ten clean seconds. Safe on any thread."""
        return dict(zip(self._ch_names, np.minimum(self._rev, 1e6).tolist(), strict=True))


class CleanGate:
    """Finds the samples to learn from: those that are clean, as are all of their `order` regressors."""

    def __init__(self, order: int, is_resampled: bool) -> None:
        self._order = order
        self._ringing = _RINGING if is_resampled else 0
        self._run: int | None = None

    def process(self, flags: IntArray, starts_segment: bool) -> BoolArray:
        """`flags` holds at least one sample."""
        run = self._order if self._run is None else 0 if starts_segment else self._run
        position = np.arange(len(flags))
        spoils_until = position + np.where(flags & GROSS, self._ringing, 0)
        last_spoilt = np.maximum.accumulate(np.where(flags & ~np.uint8(CHANGED), spoils_until, -1 - run))
        runs = position - np.maximum(last_spoilt, -1 - run)
        self._run = int(runs[-1])
        return runs > self._order
