"""Analyses one recording, and writes the results to an XDF file as they come."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rtbci.io.files import Recording, read
from rtbci.io.xdf import FILE_START, XdfStream
from rtbci.io.xdf_description import eeg_description, info_of
from rtbci.offline.analyze import pipeline_for
from rtbci.offline.means import ConditionMeans
from rtbci.offline.provenance import provenance
from rtbci.pipeline.config import Config
from rtbci.pipeline.pipeline import Pipeline
from rtbci.signal.streams import MARKERS, Stream
from rtbci.signal.validity import VALIDITY, ValidityChanges
from rtbci.writing.tables import write_table
from rtbci.writing.whole import replacing

_PIECE_S = 10  # of the recording is processed at a time
SMALL_WIDTH = 100  # columns; a small result leaves out wider feature streams


@dataclass(frozen=True)
class Job:
    """One recording to analyse. `result` and `means` are where its files wait until the cohort is published."""

    source: Path
    result: Path
    means: Path
    config: Config
    model: Path | None
    read_options: dict[str, Any]
    is_small: bool = False

    def run(self, on_progress: Callable[[float], None]) -> None:
        """Analyse the recording. Its files appear whole or not at all."""
        recording = read(self.source, **self.read_options)
        with (
            pipeline_for(recording, self.config, self.model) as pipeline,
            replacing(self.result) as partial,
            partial.open("wb") as out,
        ):
            means = _write_results(self, recording, pipeline, out, on_progress)
        with replacing(self.means) as partial:
            write_table(partial, means.rows(self.result.stem))
        if means.lacks_valid_hops:
            warnings.warn("No hop was valid, so it has no means.", stacklevel=1)


def _kept(pipeline: Pipeline, is_small: bool) -> list[Stream]:
    """The streams that go into the result."""
    return [s for s in pipeline.streams.values() if not is_small or s.role != "feature" or s.width <= SMALL_WIDTH]


def result_sizes(job: Job) -> tuple[float, float]:
    """Estimate the size of the result in bytes, whole and small."""
    with warnings.catch_warnings(action="ignore"):  # the job itself tells them
        recording = read(job.source, **job.read_options)
        with pipeline_for(recording, job.config, job.model) as pipeline:
            seconds = len(recording.times) / recording.sfreq
            hop_hz = 1 / job.config.connectivity.hop_s

            def size(is_small: bool) -> float:
                numeric = [stream for stream in _kept(pipeline, is_small) if not stream.is_text]
                shapes = [(recording.sfreq, len(recording.ch_names)), *((s.sfreq or hop_hz, s.width) for s in numeric)]
                return sum(seconds * rate * (9 + 4 * width) + 70 * width for rate, width in shapes)

            return size(False), size(True)


def _write_results(
    job: Job, recording: Recording, pipeline: Pipeline, out: BinaryIO, on_progress: Callable[[float], None]
) -> ConditionMeans:
    samples = recording.as_sent()
    about = provenance(pipeline) | {"source": job.source.name}
    described = info_of([replace(channel, unit="microvolts") for channel in recording.channels()])
    description = eeg_description(described, pipeline.input, "auto")
    prefix = job.config.output.prefix
    is_blinded = job.config.feedback.is_blinded
    eeg = XdfStream(1, "EEG", "EEG", recording.sfreq, "float32", description, about, is_blinded=is_blinded)
    streams = [MARKERS, *_kept(pipeline, job.is_small), VALIDITY]
    outputs = {stream.name: XdfStream.of(i + 2, prefix, stream, is_blinded) for i, stream in enumerate(streams)}
    everything = [eeg, *outputs.values()]
    out.writelines([FILE_START, *(s.header() for s in everything), *(s.clock_offset(0.0, 0.0) for s in everything)])
    if recording.markers:
        times, texts = zip(*recording.markers, strict=True)
        out.write(outputs[MARKERS.name].samples(np.array(times), np.array(texts, object)[:, None]))

    means = ConditionMeans(pipeline, recording.markers)
    step = round(_PIECE_S * recording.sfreq)
    changes = ValidityChanges(pipeline.streams)
    for start in range(0, len(samples), step):
        piece = samples[start : start + step]
        piece_times = recording.times[start : start + step]
        out.write(eeg.samples(piece_times, piece))
        for blocks in pipeline.run(piece, piece_times):
            means.add(blocks)
            rows = (changes.of(blocks) | blocks).items()
            out.writelines(outputs[name].samples(b.times, b.values) for name, b in rows if name in outputs)
        on_progress(min(1.0, (start + step) / len(samples)))
    out.writelines(stream.footer() for stream in everything)
    return means
