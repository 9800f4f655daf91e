"""A recording as the trackers get it live: cleaned, resampled, and with the samples to learn from marked."""

from dataclasses import dataclass

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, one_blas_thread
from rtbci.config import Config
from rtbci.errors import RtbciError, suggest
from rtbci.io.files import Recording
from rtbci.offline.analyze import pipeline_for
from rtbci.signal.resample import Resampler
from rtbci.text import listing
from rtbci.tvar.stage import clean_gate


@dataclass(frozen=True)
class TrackedSignal:
    samples: FloatArray  # (n_samples, n_channels), µV
    learns: BoolArray  # (n_samples,)
    times: FloatArray  # (n_samples,)
    ch_names: list[str]
    sfreq: float
    markers: list[tuple[float, str]]

    def trials(self, event: str, start_s: float, stop_s: float) -> list[slice]:
        """The stretches around each marker `event` that lie wholly inside the recording and hold no pause."""
        onsets = np.array([time for time, text in self.markers if text == event])
        length = round((stop_s - start_s) * self.sfreq)
        starts = np.searchsorted(self.times, onsets + start_s - 0.5 / self.sfreq)
        return [
            slice(start, start + length)
            for start, onset in zip(starts.tolist(), onsets, strict=True)
            if start + length <= len(self.times)
            and np.allclose(
                self.times[[start, start + length - 1]] - onset, [start_s, stop_s], 0, 0.05 + 2 / self.sfreq
            )
        ]


def check_events(events: list[str], signals: list[TrackedSignal]) -> None:
    known = sorted({text for signal in signals for _, text in signal.markers})
    for event in events:
        if event not in known:
            remedy = f"Choose from: {listing(known, 40)}." if known else "There are no markers, so name none."
            raise RtbciError(f"No marker reads {event!r}.{suggest(event, known)} {remedy}")


def prepare(recording: Recording, config: Config) -> TrackedSignal:
    """Run the preprocessing of `config` and the trackers' resampler over `recording`."""
    resampler = Resampler(recording.sfreq, config.tvar.resample_hz)
    gate = clean_gate(config.tvar.order, is_resampled=resampler.sfreq != recording.sfreq)
    with pipeline_for(recording, config.only()) as pipeline, one_blas_thread():
        chunks = map(resampler.process, pipeline.cleaned(recording.as_sent(), recording.times))
        parts = [(chunk.samples, gate.process(chunk), chunk.times) for chunk in chunks if len(chunk.times)]
    if not parts:
        raise RtbciError("The recording holds no usable sample. Give another one.")
    clean, learns, times = map(np.concatenate, zip(*parts, strict=True))
    return TrackedSignal(clean, learns, times, pipeline.ch_names, resampler.sfreq, recording.markers)
