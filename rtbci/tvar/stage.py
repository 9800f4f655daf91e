"""The tracker stage: clean samples in, coefficients out."""

import numpy as np

from rtbci.arrays import BoolArray
from rtbci.signal.resample import Resampler
from rtbci.signal.streams import CHANGED, Block, Chunk, Stream
from rtbci.tvar.kalman import Kalman
from rtbci.tvar.settings import TvarSettings


class Trackers:
    def __init__(self, settings: TvarSettings, ch_names: list[str], sfreq: float) -> None:
        self.resampler = Resampler(sfreq, settings.resample_hz)
        self._order = settings.order
        q, r, p0 = (None if value == "auto" else value for value in (settings.q, settings.r, settings.p0))
        self._tracker = Kalman(len(ch_names), settings.order, self.resampler.sfreq, q, r, p0)
        parts = [f"a{lag + 1}" for lag in range(settings.order)] + ["trace"]
        labels = [f"{name}:{part}" for name in ch_names for part in parts]
        self.streams = {"tvar": Stream.labelled("tvar", labels, sfreq=self.resampler.sfreq)}
        self.notices: list[str] = []
        self._clean_run: int | None = None

    def process(self, chunk: Chunk) -> dict[str, Block]:
        chunk = self.resampler.process(chunk)
        learns = self._learns(chunk)
        if not len(learns):
            return {}
        estimates, _ = self._tracker.process(chunk.samples, learns)
        return {"tvar": self.streams["tvar"].block(chunk.times, estimates)}

    def rev(self) -> dict[str, float]:
        """Each channel's recent relative error variance."""
        return {}

    def _learns(self, chunk: Chunk) -> BoolArray:
        """The samples that are clean, as are all of their regressors."""
        run = self._order if self._clean_run is None else 0 if chunk.starts_segment else self._clean_run
        position = np.arange(len(chunk.flags))
        last_dirty = np.maximum.accumulate(np.where(chunk.flags & ~np.uint8(CHANGED), position, -1 - run))
        runs = position - last_dirty
        self._clean_run = int(runs[-1]) if len(runs) else run
        return runs > self._order
