"""The training side of a calibration: checking trials while they are recorded, and training the model afterwards."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from rtbci.decoding.input import DecoderInput, is_bad
from rtbci.decoding.model import load_model
from rtbci.decoding.pooled import prior_for
from rtbci.errors import RtbciError
from rtbci.io.files import read
from rtbci.offline.train import train
from rtbci.offline.training.preparation import plan_model
from rtbci.offline.training.saving import save_training, training_destination
from rtbci.pipeline.config import Config
from rtbci.pipeline.pipeline import Pipeline
from rtbci.plugins.loader import find
from rtbci.signal.channels.columns import Channel
from rtbci.signal.cues import STEP_S, marker_key
from rtbci.signal.stage import Host, Setup, Snapshot
from rtbci.signal.streams import Blocks, Chunk, Stream

_TRAINABLE = Stream.labelled("trainable", ["trainable"], role="private")
_KNOWN_CLASSES = ("left", "right", "feet", "fists", "tongue", "rest")  # which pooled decoders and arrows go by

log = logging.getLogger(__name__)


class TrialCheck(DecoderInput):
    """A stage that cuts the windows that the model will be trained on, and says of each whether training can use it."""

    _electrodes: list[str]

    @classmethod
    def build(cls, settings: Any, setup: Setup) -> Self:
        """Make the stage. Settings that would fail the training fail here, before any trial is recorded."""
        header = plan_model(setup.input, setup.input.sfreq, _for_training(setup.config), _markers(setup.config))[0]
        prior_for(header)
        for part, code in setup.config.decoding.own.items():
            find(f"decoding.own.{part}", code)
        stage = cls(header.recipe(None), setup.input, 1 / STEP_S)
        stage.streams = {_TRAINABLE.name: _TRAINABLE}
        stage._electrodes = header.ch_names
        return stage

    def status(self) -> Snapshot:
        """The job, and the electrodes that it needs."""
        return Snapshot({"job": {"what": "Records trials for a decoder", "electrodes": self._electrodes}})

    def process(self, chunk: Chunk) -> Blocks:
        """A row for each complete window: 1 if training can use it, else 0."""
        self.push(chunk)
        rows = np.array([(window.time, not is_bad(window)) for window in iter(self.windows.pop, None)])
        return {_TRAINABLE.name: _TRAINABLE.block(rows[:, 0], rows[:, 1])} if len(rows) else {}


def calibrating(classes: Sequence[str], trials: int, trial_s: float) -> dict[str, Any]:
    """The config overrides for a calibration of these classes."""
    # An empty list would mean no calibration. An empty name is refused.
    names = [name.strip() for name in classes] or [""]
    names = [name.lower() if name.lower() in _KNOWN_CLASSES else name for name in names]
    return {"calibration": {"classes": names, "trials": trials, "trial_s": trial_s}, "task.kind": "none"}


def with_pooled_feedback(config: Config, channels: Sequence[Channel], sfreq: float, _: Any, *, host: Host) -> Pipeline:
    """A calibration's pipeline, with a pooled decoder if one fits."""
    own = config.calibration
    try:
        model = load_model(config.decoding.prior or "generic")
        known = set(model.header.class_names)
        rest = {config.commands.rest_class}
        if known - rest != set(own.classes) - rest:
            raise RtbciError(f"It needs the classes {', '.join(sorted(known))}, or another decoding.prior.")
        learns = not own.changes_to(config.decoding) and own.trial_s >= model.header.trial_s
        learning = config.decoding.model_copy(update={"learn_from_cues": learns})
        return Pipeline(config.model_copy(update={"decoding": learning}), channels, sfreq, model, host=host)
    except RtbciError as error:
        pipeline = Pipeline(config, channels, sfreq, host=host)
        log.info("There is no feedback. %s", error)
        return pipeline


def train_on(recording: Path, config: Config, out: Path) -> str:
    """Train on a calibration of imagery or of the speller, and save the model. Returns the report."""
    from rtbci.offline.speller import train_speller
    from rtbci.offline.training.decoder_report import training_report

    if config.takes_model:
        model, report = train_speller([read(recording)], config)
        model.save(out)
        return f"{report}\nSaved {out}"
    destination = training_destination(out)
    training = train([recording], _for_training(config), _markers(config))
    report = training_report(training)
    return f"{report}\n{save_training(training, report, destination)}"


def _markers(config: Config) -> dict[str, str]:
    return {marker_key(name): name for name in config.calibration.classes}


def _for_training(config: Config) -> Config:
    changes = config.calibration.changes_to(config.decoding)
    return config.model_copy(update={"decoding": config.decoding.model_copy(update=changes)})
