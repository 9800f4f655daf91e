"""The files that a config names. The pipeline reads none itself."""

from pathlib import Path

from rtbci.io.files import read
from rtbci.offline.sham import FROM_BASELINE, load_sham
from rtbci.paradigms.speller.settings import LANGUAGES
from rtbci.pipeline.config import Config
from rtbci.pipeline.pipeline import Pipeline
from rtbci.signal.channels.columns import sort_columns
from rtbci.signal.channels.montages import is_file_name

_SETTINGS = (
    ("input", "montage"),
    ("preprocess", "eog_calibration_file"),
    ("connectivity", "forward"),
    ("feedback", "sham_file"),
)


def side_files(config: Config) -> dict[tuple[str, str], str]:
    """The paths of the files that the config names, by (table, key)."""
    named = {key: getattr(getattr(config, key[0]), key[1]) for key in _SETTINGS}
    named |= {("connectivity.labels", name): path for name, path in config.connectivity.labels.items()}
    if config.speller.language not in (*LANGUAGES, "none"):
        named["speller", "language"] = config.speller.language
    if config.feedback.sham_file == FROM_BASELINE:
        del named["feedback", "sham_file"]
    return {key: path for key, path in named.items() if path and (key[1] != "montage" or is_file_name(path))}


def with_whole_paths(config: Config) -> Config:
    """The config with absolute paths to those files, for a process that works in another folder."""
    for (table, key), path in side_files(config).items():
        update: dict[str, object] = {key: str(Path(path).expanduser().absolute())}
        if table == "connectivity.labels":
            table = "connectivity"
            update = {"labels": config.connectivity.labels | update}
        config = config.model_copy(update={table: getattr(config, table).model_copy(update=update)})
    return config


def load_side_files(pipeline: Pipeline) -> None:
    """Read the files that the settings name, since a pipeline reads none itself."""
    config = pipeline.config
    if path := config.preprocess.eog_calibration_file:
        recording = read(path)
        names = sort_columns(recording.channels(), recording.sfreq, config.input.labels).names
        pipeline.calibrate_eog(recording.as_sent(), names, recording.sfreq)
    load_sham(pipeline)
