"""A recording as the trackers get it live: cleaned, resampled, and with the samples to learn from marked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, one_blas_thread
from rtbci.errors import RtbciError, suggest
from rtbci.io.files import Recording
from rtbci.offline.analyze import pipeline_for
from rtbci.pipeline.config import Config
from rtbci.signal.resample import Resampler
from rtbci.signal.stage import SignalInfo
from rtbci.signal.streams import Chunk
from rtbci.text import listing
from rtbci.tvar.settings import TvarSettings
from rtbci.tvar.stage import clean_gate


@dataclass(frozen=True)
class TrackedSignal:
    """A recording's samples at the trackers' rate, with its markers. `learns` marks the clean samples."""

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
    """Raise RtbciError if one of `events` is a marker of none of the `signals`."""
    known = sorted({text for signal in signals for _, text in signal.markers})
    for event in events:
        if event not in known:
            remedy = f"Choose from: {listing(known, 40)}." if known else "There are no markers, so name none."
            raise RtbciError(f"No marker reads {event!r}.{suggest(event, known)} {remedy}")


class TrackerInput:
    """Collects some `columns` of the cleaned signal as the trackers get them."""

    def __init__(self, signal: SignalInfo, settings: TvarSettings, columns: Sequence[int]) -> None:
        self._columns = list(columns)
        self._names = [signal.ch_names[column] for column in columns]
        self._resampler = Resampler(signal.sfreq, settings.resample_hz)
        self._gate = clean_gate(settings.order, is_resampled=self._resampler.sfreq != signal.sfreq)
        self._parts: list[tuple[FloatArray, BoolArray, FloatArray]] = []

    def add(self, chunk: Chunk) -> None:
        """Resample a cleaned chunk, and keep it."""
        chunk = self._resampler.process(replace(chunk, samples=chunk.samples[:, self._columns]))
        if len(chunk.times):
            self._parts.append((chunk.samples, self._gate.process(chunk), chunk.times))

    def joined(self, markers: list[tuple[float, str]]) -> TrackedSignal:
        """All that was added, as one signal with these `markers`."""
        if not self._parts:
            raise RtbciError("The recording holds no usable sample. Give another one.")
        samples, learns, times = map(np.concatenate, zip(*self._parts, strict=True))
        return TrackedSignal(samples, learns, times, self._names, self._resampler.sfreq, markers)


def prepare(recording: Recording, config: Config) -> TrackedSignal:
    """Run the preprocessing of `config` and the trackers' resampler over `recording`."""
    with pipeline_for(recording, config.only()) as pipeline, one_blas_thread():
        tracked = TrackerInput(pipeline.signal, config.tvar, range(len(pipeline.ch_names)))
        for chunk in pipeline.cleaned(recording.as_sent(), recording.times):
            tracked.add(chunk)
    return tracked.joined(recording.markers)
