"""Sham feedback that replays the values of an earlier recording."""

import tomllib

import numpy as np

from rtbci.errors import RtbciError
from rtbci.io.files.outputs import read_outputs
from rtbci.paradigms.feedback.course import TRUTH
from rtbci.paradigms.feedback.settings import FROM_BASELINE
from rtbci.pipeline.config import Config, validate
from rtbci.pipeline.pipeline import Pipeline


def load_sham(pipeline: Pipeline) -> None:
    """Give the pipeline the values of `feedback.sham_file`, if its protocol needs them."""
    settings = pipeline.config.feedback
    if not settings.value or settings.condition == "real" or (path := settings.sham_file) == FROM_BASELINE:
        return
    stored = read_outputs(path, [TRUTH.name])
    truth = stored.blocks.get(TRUTH.name)
    columns = dict(zip(truth.labels, truth.values.T, strict=True)) if truth else {}
    trained = columns["true"][(columns["training"] == 1) & (columns["valid"] == 1)] if truth else np.empty(0)
    if not truth or len(trained) < 10:
        raise RtbciError(f"{path} holds no training block. Set feedback.sham_file to a run's recording.")
    ours = _feature_settings(pipeline.config)
    theirs = _feature_settings(validate(tomllib.loads(stored.about["config"])))
    if key := next((key for key in ours if ours[key] != theirs[key]), None):
        raise RtbciError(
            f"{path} is a recording of another protocol: its {key} is {theirs[key]}, not {ours[key]}. Its feedback "
            f'would move differently. Set feedback.sham_file to a recording of this protocol, or to "{FROM_BASELINE}".'
        )
    pipeline.load_sham(np.arange(len(trained)) * float(np.median(np.diff(truth.times))), trained)


def _feature_settings(config: Config) -> dict[str, object]:
    """The settings that decide how the feedback value moves. The blocks, threshold and display do not."""
    settings = config.feedback
    parts = [pattern.rpartition("/") for pattern in (*settings.value, *settings.over)]
    bands = [config.bands_of(stream).get(label.partition(":")[0]) for stream, _, label in parts]
    own = {f"feedback.{key}": getattr(settings, key) for key in ("value", "over", "direction", "smoothing_s")}
    return own | {"band": bands}
