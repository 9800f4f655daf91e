"""Training a decoder on cued recordings, and cross-validating the whole of that training."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import PurePath
from threading import Lock
from typing import Any

import numpy as np
from sklearn.model_selection import LeaveOneGroupOut, StratifiedKFold

from rtbci.arrays import FloatArray, IntArray, one_blas_thread
from rtbci.decoding.fitting import Fit, fit_predictor
from rtbci.decoding.model import Header, Model
from rtbci.decoding.pooled import prior_for
from rtbci.decoding.predictor import Predictor
from rtbci.decoding.recentring import Centre
from rtbci.decoding.settings import CommandSettings, DecodingSettings
from rtbci.errors import RtbciError
from rtbci.offline.training.confounds import Confounds, find_confounds
from rtbci.offline.training.folds import CrossValidation
from rtbci.offline.training.patterns import scalp_patterns
from rtbci.offline.training.preparation import Classes, as_recordings, prepare
from rtbci.offline.training.scores import Scores
from rtbci.offline.training.trials import Trials
from rtbci.pipeline.config import Config, as_config

_TRIAL_FOLDS = 5  # used where the runs cannot be the folds
_RUN_FOLDS = range(3, 11)  # the numbers of runs for which each run is one fold
_CENTRE_WINDOWS = 200  # about as many windows give the mean covariance for re-centring

Progress = Callable[[str, float], None]


@dataclass(frozen=True, eq=False)
class Training:
    """A trained decoder, with its cross-validated scores."""

    model: Model
    scores: Scores
    """Of held-out trials."""
    folds: str
    notes: list[str]
    confounds: Confounds
    patterns: FloatArray
    """(n_classes, n_bands, n_channels): how each channel's log power goes with the model's belief in each class."""
    commands: CommandSettings
    """Those of the config, for which the report draws hits against false commands."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file."""
        self.model.save(path)


def train(
    recordings: Sequence[Any],
    config: Config | str | os.PathLike[str],
    classes: Classes,
    progress: Progress = lambda step, share: None,
) -> Training:
    """Train on paths, `mne.io.Raw`s or what `rtbci.read` returned.

    `classes` is `"T1=left,T2=right"`, the same as a dict, or a list of markers that name their own classes.
    `progress` hears what is being done, and the share of the work that is finished.
    """
    config = as_config(config)
    with one_blas_thread():
        progress("Preprocessing", 0.0)
        recordings = as_recordings(recordings)
        header, eog_weights, trials, notes = prepare(recordings, config, classes)
        predictor, validation, kind, more_notes = fit_folds(header, trials, progress)
        scores = validation.scores()
        header = header.model_copy(update={"beats_chance": scores.beats_chance})
        model = finished_model(header, predictor, validation, trials, eog_weights)
        confounds = find_confounds(recordings, config.input, trials, validation.folds)
        patterns = scalp_patterns(model, trials.examples)
        return Training(model, scores, kind, notes + more_notes, confounds, patterns, config.commands)


def fit_folds(
    header: Header, trials: Trials, progress: Progress = lambda step, share: None
) -> tuple[Predictor, CrossValidation, str, list[str]]:
    """Fit a predictor for each fold, and one to all trials.

    Returns the latter, the cross-validation, the kind of folds in words, and notes for the user.
    """
    folds, kind = _folds(trials, header)
    prior, notes = prior_for(header)
    done = 0.0
    progress_lock = Lock()

    def fit(chosen: IntArray, step: str) -> Fit:
        def advance(share: float) -> None:
            nonlocal done
            with progress_lock:
                done += share / (len(folds) + 1)
                progress(step, done)

        advance(0)
        # A pause is predicted with the trial before it, so a fold may learn it only if it learns that trial too.
        pauses = trials.pauses[np.isin(trials.pause_before, chosen) & np.isin(trials.pause_before - 1, [-1, *chosen])]
        return fit_predictor(header, trials.examples[chosen], pauses, trials.times_s, prior, advance)

    chosen = [*(seen for seen, _ in folds), np.arange(len(trials.labels))]
    titles = [*(f"Fold {i + 1} of {len(folds)}" for i in range(len(folds))), "Final model"]
    first = fit(chosen[0], titles[0])  # alone, as it imports and compiles what the others need
    with ThreadPoolExecutor(2) as pool:
        *others, final = pool.map(fit, chosen[1:], titles[1:])
    return final.predictor, CrossValidation(header.class_names, trials, folds, [first, *others]), kind, notes


def finished_model(
    header: Header, predictor: Predictor, validation: CrossValidation, trials: Trials, eog_weights: FloatArray | None
) -> Model:
    """The model to save, from a fitted predictor and its cross-validation."""
    predictor = replace(predictor, sharpness=validation.sharpness())
    if "aligned" in predictor.features:  # which has its own centre
        centre = Centre(np.eye(len(header.ch_names)), np.zeros(len(predictor.kept)))
    else:
        centre = Centre.of(_spread_windows(trials), predictor, header.sfreq)
    header = header.model_copy(update={"decoding": _portable(header.decoding)})
    return Model(header, predictor, centre, eog_weights, validation.held_out(predictor.sharpness))


def _portable(settings: DecodingSettings) -> DecodingSettings:
    """The settings without this machine's folders, and without permission to load user code."""
    own = {part: type(code)(use=PurePath(code.use).name, **code.arguments) for part, code in settings.own.items()}
    return settings.model_copy(update={"own": own, "prior": PurePath(settings.prior).name})


def _folds(trials: Trials, header: Header) -> tuple[list[tuple[IntArray, IntArray]], str]:
    """The (training, held-out) trial indices of each fold, and the kind of folds in words."""
    labels = trials.labels
    runs = np.unique(trials.run_of)
    if len(runs) in _RUN_FOLDS and all(len(set(labels[trials.run_of == run])) == labels.max() + 1 for run in runs):
        splits = LeaveOneGroupOut().split(labels, labels, trials.run_of)
        kind = f"{len(runs)} folds by run"
    else:  # not shuffled: neighbours in time are alike, and should stay on the same side
        splits = StratifiedKFold(_TRIAL_FOLDS).split(labels, labels)
        kind = f"{_TRIAL_FOLDS} folds by trial"
    # Trials this close to a held-out one may share samples with it.
    reach_s = header.decoding.window_s + np.ptp(trials.times_s)
    folds = []
    for seen, unseen in splits:
        is_near = np.abs(trials.cue_times[seen, None] - trials.cue_times[unseen]) < reach_s - 1e-6
        seen = seen[~(is_near & (trials.run_of[seen, None] == trials.run_of[unseen])).any(axis=1)]
        if np.bincount(labels[seen], minlength=labels.max() + 1).min() < 2:
            raise RtbciError(
                "The cues are so close that held-out trials would share samples with all the others. Shorten "
                "decoding.window_s, narrow decoding.train_at_s, or record more trials."
            )
        folds.append((seen, unseen))
    return folds, kind


def _spread_windows(trials: Trials) -> FloatArray:
    """Valid windows from all over the recordings, as live use will see them."""
    stride = 1 + sum(int(run.is_valid.sum()) for run in trials.runs) // _CENTRE_WINDOWS
    chosen = [run.windows(np.flatnonzero(run.is_valid)[::stride]) for run in trials.runs if run.is_valid.any()]
    return np.concatenate(chosen or [trials.examples.windows[:, -1]])
