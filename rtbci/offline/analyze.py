"""The pipeline over a whole recording."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rtbci.io.files import Recording, read
from rtbci.offline.side_files import load_side_files
from rtbci.pipeline.config import Config, as_config
from rtbci.pipeline.pipeline import Pipeline
from rtbci.signal.cues import START
from rtbci.signal.stage import Host
from rtbci.signal.streams import Blocks

_PATIENCE_S = 20.0  # until a user's stage counts as stalled


def analyze(
    source: Any, config: Config | str | os.PathLike[str] = "default", model: str | os.PathLike[str] | None = None
) -> Blocks:
    """Run the pipeline over a path, an `mne.io.Raw` or what `rtbci.read` returned.

    Returns every enabled stream, as the service would give it.
    """
    recording = source if isinstance(source, Recording) else read(source)
    with pipeline_for(recording, as_config(config), model) as pipeline:
        return pipeline.process(recording.as_sent(), recording.times)


@contextmanager
def pipeline_for(recording: Recording, config: Config, model: Any = None) -> Iterator[Pipeline]:
    """A pipeline for this recording, with its markers. A protocol starts where the operator started it, or at once."""
    host = Host(starts_protocol=all(text != START for _, text in recording.markers), patience_s=_PATIENCE_S)
    pipeline = Pipeline(config, recording.channels(), recording.sfreq, model, host=host)
    try:
        load_side_files(pipeline)
        for time, text in recording.markers:
            pipeline.mark(time, text)
        yield pipeline
    finally:
        pipeline.close()
    for problem in pipeline.status().warnings:
        if problem.taints_results:
            warnings.warn(problem.text, stacklevel=4)
