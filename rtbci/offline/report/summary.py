"""What a report says about one file, as numbers."""

import json
import tomllib
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from rtbci import __version__
from rtbci.arrays import FloatArray, one_blas_thread
from rtbci.io.files import Recording
from rtbci.io.files.outputs import Outputs, output_parts, read_outputs
from rtbci.offline.analyze import pipeline_for
from rtbci.offline.means import ConditionMeans
from rtbci.offline.report.delay import measure_delay
from rtbci.offline.report.eeg import Eeg, Spectra
from rtbci.offline.report.links import Directions, find_directions, without_lost_head
from rtbci.offline.report.stored import REPORTED, Stored
from rtbci.pipeline.config import Config, validate
from rtbci.pipeline.pipeline import Pipeline
from rtbci.signal.channels.links import LinkLayout
from rtbci.signal.channels.montages import is_file_name
from rtbci.signal.streams import Block, Blocks

_ORDER_EVERY = 8  # hops; asking waits for the slow model


@dataclass
class Summary(Stored):
    """A recording with all that its report computes from the EEG."""

    version: str
    recording: Recording  # for its channels, markers and notes; of a long file, only the first samples
    seconds_recorded: float
    spectra: Spectra
    pipeline: Pipeline
    quality: Block
    links: FloatArray | None  # the mean of the valid hops, [band, sink, source]
    orders: list[int] = field(default_factory=list)
    directions: Directions | None = None

    @property
    def layout(self) -> LinkLayout | None:
        """The nodes, bands and measures of the connectivity, if it is on."""
        return self.pipeline.status("connectivity").facts.get("links")


def summarise(
    path: Path, fallback: Config, read_options: dict[str, Any], has_links: bool = True, unblind: bool = False
) -> Summary:
    """Gather all that the report shows of one file.

    What the file does not hold is computed from its EEG, with its own settings if it has any.
    """
    stored = read_outputs(path, (*REPORTED, "quality")) if path.suffix.lower() == ".xdf" else Outputs({}, {}, None)
    eeg = Eeg(path, stored, read_options)
    spectra = Spectra()
    recording = eeg.outline
    config = validate(tomllib.loads(stored.about["config"])) if "config" in stored.about else fallback
    needed = without_lost_head(config.only("connectivity"), recording)
    needed = _without_lost_files(needed, recording) if "config" in stored.about else needed

    with pipeline_for(recording, needed) as pipeline, one_blas_thread():
        means = ConditionMeans(pipeline, [])
        facts = pipeline.status("connectivity").facts
        rows = []
        orders = []
        layout = facts.get("links") if has_links else None
        measures = set(layout.measures[:1]) if layout else set()
        has_stored_hops = "quality" in stored.blocks and not any(read_options.values()) and _holds(path, measures)
        if has_stored_hops:
            rows = [replace(stored.blocks["quality"], times=stored.blocks["quality"].times - (stored.eeg_start or 0.0))]
            for blocks in _stored_hops(path, rows[0], stored.eeg_start or 0.0, measures):
                means.add(blocks)
        for piece in eeg:
            samples = piece.as_sent()
            spectra.add(samples, piece.sfreq)
            if has_stored_hops:  # only preprocess, to count the gaps and find the mains frequency
                deque(pipeline.cleaned(samples, piece.times), maxlen=0)
                continue
            for blocks in pipeline.run(samples, piece.times):
                means.add(blocks)
                if "quality" in blocks:
                    rows.append(blocks["quality"])
                    if facts.get("has_model") and len(rows) % _ORDER_EVERY == 2:
                        orders.append(pipeline.status("connectivity").sections["connectivity"]["order"])
            rows = [pipeline.streams["quality"].join(rows)]  # a block for each hop would cost ten times its values
    links = None
    if layout and layout.measures and means.hops:
        key = next(key for key in means.hops if key[1] == layout.measures[0])
        links = layout.matrices(means.sums[key] / means.hops[key])
    directions = find_directions(eeg, needed, layout, recording.markers) if layout else None
    version = json.loads(stored.about.get("versions", "{}")).get("rtbci", __version__)
    found = eeg.seconds, spectra, pipeline, rows[0], links, orders, directions
    delay = measure_delay(eeg, stored, config, needed)
    return Summary(path.name, config, stored, version, recording, *found, delay=delay, unblind=unblind)


def _without_lost_files(config: Config, recording: Recording) -> Config:
    """The config without an EOG calibration or montage file that is missing. The recording gets a note."""
    if (calibration := config.preprocess.eog_calibration_file) and not Path(calibration).expanduser().is_file():
        preprocess = config.preprocess.model_copy(update={"eog_calibration_file": ""})
        config = config.model_copy(update={"preprocess": preprocess})
        recording.notes.append(f"Its EOG calibration, {calibration}, is not here. Its first seconds stand in for that.")
    if is_file_name(montage := config.input.montage) and not Path(montage).expanduser().is_file():
        config = config.model_copy(update={"input": config.input.model_copy(update={"montage": "auto"})})
        recording.notes.append(f"Its file of positions, {montage}, is not here.")
    return config


def _holds(path: Path, measures: set[str]) -> bool:
    """True if the file stores a stream for each of the measures."""
    return all(next(output_parts(path, [name]), None) for name in measures)


def _stored_hops(path: Path, quality: Block, start: float, measures: set[str]) -> Iterator[Blocks]:
    """Yield each stored hop that `quality` calls valid, with its time in seconds from `start`."""
    valid_times = set(quality.times[quality.values[:, 0] == 1].round(4).tolist())
    for name, block in output_parts(path, measures) if measures else ():
        for time, values in zip(block.times - start, block.values, strict=True):
            if np.round(time, 4) in valid_times:
                yield {name: Block(np.array([time]), values[None], block.labels)}
