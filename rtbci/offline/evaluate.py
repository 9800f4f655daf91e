"""Scoring a model on new recordings, through the decoder that runs live."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtbci.decoding.commands import CommandScores
from rtbci.decoding.model import Model, load_model
from rtbci.decoding.settings import CommandSettings
from rtbci.errors import RtbciError
from rtbci.io.files import Recording
from rtbci.offline.analyze import pipeline_for
from rtbci.offline.copies import fingerprint
from rtbci.offline.training.preparation import as_recordings
from rtbci.offline.training.scores import Scores
from rtbci.offline.training.trials import cues_in, without_padding
from rtbci.pipeline.config import Config, as_config, load_config
from rtbci.signal.cues import newest_at, parse_classes, steps
from rtbci.signal.streams import Block
from rtbci.text import listing

# Before version 4, a model did not keep its commands' settings. These are those of the one preset that trained on
# "aligned" features; all other presets had the defaults.
_EARLIER_ALIGNED_COMMANDS = CommandSettings(false_per_minute=2, refractory_s=4.0)
_LIVE_SETTINGS = ("rate_hz", "recenter_s", "learn_from_cues")


@dataclass(frozen=True, eq=False)
class Evaluation:
    """How a decoder does on recordings, by trials and by commands."""

    scores: Scores | None
    """None if the recordings hold no trial, so that they are all rest."""
    commands: CommandScores
    readout_s: float
    notes: list[str]


def evaluate(
    model: str | os.PathLike[str] | Model,
    recordings: Sequence[Any],
    config: Config | str | os.PathLike[str] | None = None,
    classes: str = "",
    at_s: float | None = None,
) -> Evaluation:
    """Score each trial `at_s` after its cue, by default at the model's own time, and score the commands.

    `config` gives the live settings, in place of the model's own. `classes` replaces the markers that the model was
    trained with.
    """
    model = model if isinstance(model, Model) else load_model(model)
    config = config_of(model) if config is None else as_config(config)
    model = _with_markers(model, classes) if classes else model
    names = model.header.class_names
    trial_s = model.header.trial_s
    readout_s = model.predictor.readout_s if at_s is None else at_s
    if not np.isfinite(readout_s):
        raise RtbciError(f"--at is {at_s}. Give the seconds after the cue, such as 3.5.")
    times_s = steps(-0.5, trial_s + 0.5)
    commands = CommandScores()
    truths = []
    answers = []
    notes: list[str] = []
    for recording in as_recordings(recordings):
        if fingerprint(recording) in model.header.trained_on:
            notes.append("The model was trained on some of these trials, which flatters it. Use new recordings.")
        probabilities, given, problems = decode(model, recording, config)
        notes += problems
        cue_times, labels = cues_in(recording, model.header.cues)
        if not len(labels):
            cue_times, labels = cues_in(recording, model.header.cues_by_name)
        found = newest_at(
            probabilities.times, cue_times[:, None] + np.append(times_s, readout_s), config.decoding.rate_hz
        )
        truths.append(labels)
        answers.append(np.append(probabilities.values.argmax(axis=1), -1)[found])
        cues = [(t, names[i]) for t, i in zip(cue_times, labels, strict=True) if names[i] != config.commands.rest_class]
        commands.add(cues, trial_s, list(zip(given.times, given.values[:, 0], strict=True)), probabilities.times)

    truth = np.concatenate(truths)
    answer = np.concatenate(answers)
    scored = answer[:, -1] >= 0
    if not scored.any() and (len(truth) or not commands.rest_s):
        raise RtbciError(
            f"There is no decision {readout_s:g} s after any cue. The model needs {model.header.decoding.window_s:g} s "
            "of unbroken EEG for each. Give longer recordings, or another --at."
        )
    if not len(truth):
        notes.append(
            f"There is none of the model's markers ({listing(list(model.header.markers))}), so all counts as rest. "
            "If there are cues under other names, give --classes."
        )
    elif not scored.all():
        notes.append(f"Trials left out too near an end or a gap: {np.sum(~scored)}.")
    scores = Scores(names, truth[scored], answer[scored, -1], times_s, answer[scored, :-1]) if len(truth) else None
    return Evaluation(scores, commands, readout_s, list(dict.fromkeys(notes)))


def config_of(model: Model, overrides: Mapping[str, Any] | None = None) -> Config:
    """The live settings that the model was trained for, with `overrides` applied. They name no user code."""
    header = model.header
    overrides = dict(overrides or {})
    commands = header.commands
    if commands is None:
        commands = _EARLIER_ALIGNED_COMMANDS if "aligned" in header.decoding.features else CommandSettings()
        commands = commands.model_copy(update={"rest_class": header.rest_class or commands.rest_class})
    own = {f"commands.{name}": value for name, value in commands.model_dump().items()}
    own |= {f"decoding.{name}": getattr(header.decoding, name) for name in _LIVE_SETTINGS}
    if "commands.threshold" in overrides:  # a false-command rate would overrule the threshold
        own["commands.false_per_minute"] = 0
    return load_config("default", own | overrides)


def decode(model: Model, recording: Recording, config: Config) -> tuple[Block, Block, list[str]]:
    """The probabilities and commands that the service would have published, and its problems at the end."""
    recording = without_padding(recording)
    with pipeline_for(recording, config.only(), model) as pipeline:
        blocks = pipeline.process(recording.as_sent(), recording.times)
    return blocks["probabilities"], blocks["commands"], [each.text for each in pipeline.status("decoding").warnings]


def _with_markers(model: Model, classes: str) -> Model:
    """The model with its markers replaced by those of `--classes`."""
    markers = parse_classes(classes)
    names = model.header.class_names
    if unknown := [name for name in markers.values() if name not in names]:
        raise RtbciError(f"The model has no class {unknown[0]!r}. In --classes, choose from: {listing(names)}.")
    return replace(model, header=model.header.model_copy(update={"markers": markers}))
