"""Bursts of the trained rhythm, planted so that they can be timed to the outlet."""

from dataclasses import dataclass, replace

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.io.files import Recording
from rtbci.offline.analyze import pipeline_for
from rtbci.paradigms.feedback.settings import ProtocolBlock
from rtbci.pipeline.config import Config
from rtbci.rhythms.truth import analytic, best_lag

BURST_S = 0.5
_PAUSE_S = (1.2, 2.2)  # the range of the time from one burst's start to the next
_TIMES_USUAL = 4.0  # a burst's peak, over the band's median envelope


@dataclass(frozen=True)
class Bursts:
    """A recording with bursts planted in the trained band, by which the feedback's delay is measured."""

    recording: Recording  # with the bursts added
    envelope: FloatArray  # of the bursts alone, for each sample, in the direction that is rewarded

    def delay_s(self, arrivals: FloatArray, values: FloatArray) -> float | None:
        """The lag at which `values`, each held from its arrival on, match the bursts best. None if they do not.

        `arrivals` are seconds from the first sample of the recording, which plays in a loop.
        """
        times = self.recording.times
        if len(values) < 20 or not np.ptp(values):
            return None
        grid = np.arange(arrivals[0], arrivals[-1], 0.002)
        looped = np.arange(max(0, grid[0] - 2), grid[-1] + 1, 0.002)
        planted = np.interp(looped % (times[-1] + 1 / self.recording.sfreq), times, self.envelope)
        lag = best_lag(grid, values[np.searchsorted(arrivals, grid, "right") - 1], looped, planted)
        return lag.seconds if lag.r > 0.2 else None


def plant_bursts(recording: Recording, config: Config) -> Bursts | None:
    """Add bursts in the trained band to the recording. None unless the protocol trains a band's amplitude or power."""
    if not config.feedback.value or not any(config.bands_of(p.partition("/")[0]) for p in config.feedback.value):
        return None
    with pipeline_for(recording, config) as pipeline:
        facts = pipeline.status().facts
        sent = [channel.label for channel in recording.channels()]
    stream, (label, *_), electrodes = facts["trained"]
    plan = facts["channel_plan"]
    labels = [sent[plan.columns[plan.names.index(name)]] for name in electrodes]
    columns = [recording.ch_names.index(name) for name in labels if name in recording.ch_names]
    if label.partition(":")[2] in config.rhythms.virtual:
        columns = columns[:1]  # on all of its electrodes, a burst could cancel
    band = config.bands_of(stream)[label.partition(":")[0]]
    times = recording.times
    starts = np.cumsum(np.random.default_rng(0).uniform(*_PAUSE_S, int(times[-1] / _PAUSE_S[0]) + 2)) - _PAUSE_S[1]
    since = times - starts[np.searchsorted(starts, times, "right") - 1]
    envelope = np.sin(np.pi * np.minimum(since / BURST_S, 1)) ** 2
    usual = np.median(np.abs(analytic(np.nan_to_num(recording.samples[:, columns]), band, recording.sfreq)))
    samples = recording.samples.copy()
    samples[:, columns] += (_TIMES_USUAL * usual * envelope * np.cos(np.pi * sum(band) * since))[:, None]
    return Bursts(replace(recording, samples=samples), envelope * (1 if config.feedback.direction == "up" else -1))


def training_after(baseline_s: float, config: Config) -> Config:
    """The same protocol, started at once, and training from `baseline_s` on."""
    blocks = [ProtocolBlock(kind="baseline", seconds=max(baseline_s, 1)), ProtocolBlock(kind="training", seconds=7200)]
    changes = {"blocks": blocks, "repeats": 12, "autostart": True}
    return config.model_copy(update={"feedback": config.feedback.model_copy(update=changes)})
