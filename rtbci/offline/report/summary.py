"""What a report says about one file, as numbers."""

import json
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rtbci import __version__
from rtbci.arrays import FloatArray, one_blas_thread
from rtbci.channels.links import LinkLayout
from rtbci.channels.montages import is_file_name
from rtbci.config import Config, validate
from rtbci.io.files import Recording
from rtbci.io.files.outputs import Outputs, read_outputs
from rtbci.offline.analyze import pipeline_for
from rtbci.offline.link_statistics import LinkStatistics
from rtbci.offline.means import ConditionMeans
from rtbci.offline.report.delay import measure_delay
from rtbci.offline.report.eeg import Eeg, Spectra
from rtbci.offline.report.links import region_statistics, with_regions_tested
from rtbci.offline.report.stored import REPORTED, Stored
from rtbci.pipeline import Pipeline
from rtbci.signal.streams import Block


@dataclass
class Summary(Stored):
    version: str
    recording: Recording  # for its channels, markers and notes; of a long file, only the first samples
    seconds_recorded: float
    spectra: Spectra
    pipeline: Pipeline
    quality: Block
    links: FloatArray | None  # the mean of the valid hops, [band, sink, source]
    orders: list[int] = field(default_factory=list)
    region_statistics: LinkStatistics | None = None

    @property
    def layout(self) -> LinkLayout | None:
        return self.pipeline.status("connectivity").facts.get("links")


def summarise(path: Path, fallback: Config, read_options: dict[str, Any]) -> Summary:
    """Quality and connectivity are computed again from the EEG, with the file's own settings if it has any."""
    stored = read_outputs(path, REPORTED) if path.suffix.lower() == ".xdf" else Outputs({}, {}, None)
    eeg, spectra = Eeg(path, stored, read_options), Spectra()
    recording = eeg.outline
    config = validate(tomllib.loads(stored.about["config"])) if "config" in stored.about else fallback
    needed = with_regions_tested(config.only("connectivity"), recording)
    calibration = config.preprocess.eog_calibration_file
    if "config" in stored.about and calibration and not Path(calibration).expanduser().is_file():
        preprocess = config.preprocess.model_copy(update={"eog_calibration_file": ""})
        needed = needed.model_copy(update={"preprocess": preprocess})
        recording.notes.append(f"Its EOG calibration, {calibration}, is not here. Its first seconds stand in for that.")
    if (
        "config" in stored.about
        and is_file_name(montage := config.input.montage)
        and not Path(montage).expanduser().is_file()
    ):
        needed = needed.model_copy(update={"input": config.input.model_copy(update={"montage": "auto"})})
        recording.notes.append(f"Its file of positions, {montage}, is not here.")
    with pipeline_for(recording, needed) as pipeline, one_blas_thread():
        means, facts, rows, orders = ConditionMeans(pipeline, []), pipeline.status("connectivity").facts, [], []
        statistics = region_statistics(pipeline, recording.markers, eeg.seconds, config.feedback.is_blinded)
        for piece in eeg:
            spectra.add(samples := piece.as_sent(), piece.sfreq)
            for blocks in pipeline.run(samples, piece.times):
                means.add(blocks)
                if statistics:
                    statistics.add(blocks)
                if "quality" in blocks:
                    rows.append(blocks["quality"])
                    if facts.get("has_model"):
                        orders.append(pipeline.status("connectivity").sections["connectivity"]["order"])
            rows = [pipeline.streams["quality"].join(rows)]  # a block for each hop would cost ten times its values
    links = None
    if (layout := facts.get("links")) and layout.measures and means.hops:
        key = next(key for key in means.hops if key[1] == layout.measures[0])
        links = layout.matrices(means.sums[key] / means.hops[key])
    version = json.loads(stored.about.get("versions", "{}")).get("rtbci", __version__)
    found = eeg.seconds, spectra, pipeline, rows[0], links, orders, statistics
    return Summary(
        path.name, config, stored, version, recording, *found, delay=measure_delay(eeg, stored, config, needed)
    )
