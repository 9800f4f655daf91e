"""Pooling people into a model that needs no trials of the next one, and from which a training can start."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from rtbci.arrays import FloatArray, IntArray, one_blas_thread
from rtbci.decoding.channels import around_the_strip
from rtbci.decoding.classifiers import Ridge
from rtbci.decoding.features.tangent import as_vectors, flattened_covariances, twins_of
from rtbci.decoding.held_out import NO_DECISION, HeldOut
from rtbci.decoding.model import Header, Model, places_of
from rtbci.decoding.prior import Prior
from rtbci.errors import RtbciError
from rtbci.io.files import Recording
from rtbci.offline.training.preparation import Classes, as_recordings, prepare
from rtbci.offline.training.trials import PreparedRun
from rtbci.pipeline.config import Config, as_config
from rtbci.preprocessing.channel_plan import plan_channels
from rtbci.signal.channels.plan import describe_input
from rtbci.signal.cues import STEP_S

_MIN_PEOPLE = 3
PENALTY = 15.0  # of the ridge regression, in units of a row's mean squared length
_HELD_OUT_S = 400.0  # of each person
_FOLDS = 12


@dataclass(frozen=True, eq=False)
class Person:
    """All that pooling needs of one person's recordings."""

    header: Header
    logs: FloatArray  # (n_trials, n_bands, n_channels, n_channels), without rest
    labels: IntArray
    rest_logs: FloatArray
    covariance: FloatArray  # (n_bands, n_known, n_known), of the header's channels and its other ones
    runs: list[tuple[FloatArray, HeldOut]]  # the logs at each step, and held-out predictions that lack their shares


def pool(
    people: Sequence[Sequence[Any]], config: Config | str | os.PathLike[str], classes: Classes
) -> tuple[Model, list[float]]:
    """The model of `people`, each a list of recordings as `train` takes them, and each one's accuracy if left out."""
    if len(people) < _MIN_PEOPLE:
        raise RtbciError(f"Pooling needs {_MIN_PEOPLE} or more people, and got {len(people)}. Give a folder for each.")
    config = as_config(config)
    with one_blas_thread():
        found: list[Person] = []
        for number, recordings in enumerate(people, start=1):
            try:
                like = found[0].header if found else None
                found.append(study_person(as_recordings(recordings), config, classes, like))
            except RtbciError as error:
                raise RtbciError(f"Person {number}: {error}") from error
        return pooled_model(found)


def study_person(recordings: Sequence[Recording], config: Config, classes: Classes, like: Header | None) -> Person:
    """Reduce one person's recordings to what pooling needs, on the channels of the header `like` if there is one."""
    settings = config.decoding
    if settings.features != ["aligned"] or settings.classifier != "ridge" or settings.own:
        raise RtbciError('Pooling takes the features "aligned" and the classifier "ridge". Use --config motor-imagery.')
    if config.preprocess.eog_channels != "none" or isinstance(config.preprocess.reference, list):
        raise RtbciError("A pooled model must fit any cap. Turn off preprocess.eog_channels and preprocess.reference.")
    if like:
        config = config.model_copy(update={"decoding": settings.model_copy(update={"channels": like.ch_names})})
    header, _, trials, _ = prepare(recordings, config, classes)
    source = describe_input(recordings[0].channels(), recordings[0].sfreq, config.input)
    plan = plan_channels(source, config.input, config.preprocess)
    others = [name for name in around_the_strip(plan.names, plan.positions) if name not in header.ch_names]
    others = like.other_channels if like else others
    known = {
        name: xyz for name, xyz in places_of(plan.names, plan.positions).items() if name in header.ch_names + others
    }
    header = header.model_copy(update={"other_channels": others, "places": known})

    assert trials.examples.logs is not None
    logs = trials.examples.logs.mean(axis=1)
    is_rest = trials.labels == header.rest
    pauses = logs[:0] if trials.pauses.logs is None else trials.pauses.logs[:, 0]
    runs = []
    n_steps_left = round(_HELD_OUT_S / STEP_S)
    for run, (cue_times, cue_labels) in zip(trials.runs, trials.cues, strict=True):
        if len(run.times) and n_steps_left * STEP_S > 60:
            times, decisions, states = run.steps()
            times = times[:n_steps_left]
            decisions = decisions[:n_steps_left]
            states = states[:n_steps_left]
            is_inside = cue_times < times[-1]
            blank = HeldOut(np.empty(0), states, cue_times[is_inside] - times[0], cue_labels[is_inside])
            runs.append((np.asarray(run.logs(np.maximum(decisions, 0)), np.float32), blank))
            n_steps_left -= len(times)
    resting = pauses if header.rest is None else logs[is_rest]
    return Person(
        header, logs[~is_rest], trials.labels[~is_rest], resting, _covariance(recordings[0], header, config), runs
    )


def pooled_model(people: Sequence[Person]) -> tuple[Model, list[float]]:
    """The model of all `people`, and each one's accuracy by a model that was not trained on them."""
    fingerprints = [each for person in people for each in person.header.trained_on]
    if len(set(fingerprints)) < len(fingerprints):
        raise RtbciError("The same recording is given for two people, which would flatter the scores. Give each once.")
    header = people[0].header.model_copy(
        update={
            "n_people": len(people),
            "trained_on": fingerprints,
            "level_uv": float(np.median([person.header.level_uv for person in people])),
            "decoding": people[0].header.decoding.model_copy(update={"prior": ""}),
        }
    )
    n_folds = min(len(people), _FOLDS)
    hits = {}
    parts = []
    for fold in range(n_folds):
        others = [person for i, person in enumerate(people) if i % n_folds != fold]
        predictor = Model.untaught(header, _prior(others, header)).predictor
        for i in range(fold, len(people), n_folds):
            scores = predictor.classifier.scores(predictor.describe(np.empty(0), people[i].logs))
            if header.rest is not None:
                scores[:, header.rest] = -np.inf
            hits[i] = scores.argmax(axis=1) == people[i].labels
            for logs, blank in people[i].runs:
                described = predictor.describe(np.empty(0), logs)
                shares = predictor.shares(described, predictor.probabilities(described))
                parts.append(
                    replace(blank, shares=(shares * (blank.states != NO_DECISION)[:, None]).astype(np.float16))
                )
    # Nobody's trials taught the model that scored them, so the binomial test holds.
    right = np.concatenate(list(hits.values()))
    labels = np.concatenate([person.labels for person in people])
    test = stats.binomtest(int(right.sum()), len(right), np.bincount(labels).max() / len(labels), "greater")
    header = header.model_copy(update={"beats_chance": bool(test.pvalue <= 0.05)})
    model = replace(Model.untaught(header, _prior(people, header)), held_out=HeldOut.joined(parts))
    return model, [float(hits[i].mean()) for i in range(len(people))]


def _prior(people: Sequence[Person], header: Header) -> Prior:
    logs = np.concatenate([each.logs for each in people])
    resting = np.concatenate([each.rest_logs for each in people])
    labels = np.concatenate([each.labels for each in people])
    size = len(header.ch_names)
    active = np.array([label for label in range(len(header.class_names)) if label != header.rest])
    labels = np.searchsorted(active, labels)
    twins = twins_of(header.positions)
    if header.decoding.mirrored and len(active) == 2 and (twins < size).all():
        # Add each trial mirrored from left to right, as a trial of the other class.
        logs, resting = (np.concatenate([some, some[..., twins, :][..., twins]]) for some in (logs, resting))
        labels = np.append(labels, 1 - labels)
    weights = np.zeros((len(header.class_names), *logs.shape[1:]))
    offsets = np.zeros(len(header.class_names))
    weights[active], offsets[active] = _regress(logs, labels)
    rest: tuple[FloatArray, FloatArray] = np.zeros((2, *logs.shape[1:])), np.zeros(2)
    if len(resting):
        rest = _regress(np.concatenate([resting, logs]), np.repeat([0, 1], [len(resting), len(logs)]))
    names = header.ch_names + header.other_channels
    covariance = np.mean([each.covariance for each in people], axis=0)
    return Prior(names, header.positions_of(names), covariance, weights, offsets, *rest)


def _regress(logs: FloatArray, labels: IntArray) -> tuple[FloatArray, FloatArray]:
    """Ridge weights as symmetric matrices, shape (n_classes, n_bands, n_channels, n_channels), and the offsets."""
    ridge = Ridge(penalty=PENALTY).learn(as_vectors(logs).reshape(len(logs), -1), labels)
    rows, columns = np.triu_indices(logs.shape[-1])
    vectors = ridge.coef_.reshape(len(ridge.coef_), logs.shape[1], -1) / np.where(rows == columns, 1, np.sqrt(2))
    matrices = np.zeros((len(vectors), *logs.shape[1:]))
    matrices[..., rows, columns] = matrices[..., columns, rows] = vectors
    return matrices, ridge.intercept_


def _covariance(recording: Recording, header: Header, config: Config) -> FloatArray:
    """The mean covariance, shape (n_bands, n_known, n_known). Every window counts the same, however strong."""
    wide = header.model_copy(update={"ch_names": header.ch_names + header.other_channels})
    run = PreparedRun(recording, wide.recipe(None), 1, config.input)
    if run.is_bad.all():
        raise RtbciError("The first recording has no usable stretch. Leave it out.")
    windows = run.windows(np.flatnonzero(~run.is_bad)[: round(_HELD_OUT_S)])
    covariances = flattened_covariances(windows, list(header.decoding.bands.values()), header.sfreq)
    return (covariances / covariances.trace(axis1=2, axis2=3)[..., None, None]).mean(axis=0)
