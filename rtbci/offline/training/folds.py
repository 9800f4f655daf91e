"""Cross-validation: how each fold's model does on the trials that it did not learn from."""

from dataclasses import replace

import numpy as np

from rtbci.arrays import FloatArray, IntArray
from rtbci.decoding.fitting import Fit, calibrate
from rtbci.decoding.held_out import NO_DECISION, HeldOut
from rtbci.decoding.predictor import Predictor
from rtbci.offline.training.scores import Scores
from rtbci.offline.training.trials import Trials
from rtbci.signal.cues import steps

_SHUFFLES = 99
_ENOUGH_AS_GOOD = 5  # shuffles that score as well as the true labels; then p cannot come to 0.05 any more

Folds = list[tuple[IntArray, IntArray]]  # the trials that each has seen, and those held out


class CrossValidation:
    """The predictions of each fold's model for its held-out trials. `fits` has one entry for each of `folds`."""

    def __init__(self, class_names: list[str], trials: Trials, folds: Folds, fits: list[Fit]) -> None:
        self._class_names = class_names
        self._trials = trials
        self.folds = folds
        self._fits = fits
        self._fold_of = np.empty(len(trials.labels), int)
        for number, (_, unseen) in enumerate(folds):
            self._fold_of[unseen] = number
        # Each fold's held-out trials, at the time that the fold chose.
        self._features = [
            np.vstack([self._around(trial, fit.predictor, np.array([fit.predictor.readout_s]))[0] for trial in unseen])
            for fit, (_, unseen) in zip(fits, folds, strict=True)
        ]

    def scores(self) -> Scores:
        """The held-out scores, with the accuracy over time and the p-value of a permutation test."""
        trials = self._trials
        times_s = steps(-0.5, trials.times_s[-1] + 0.5)
        over_time = np.full((len(trials.labels), len(times_s)), -1)
        for trial, fold in enumerate(self._fold_of):
            features, is_there = self._around(trial, self._fits[fold].predictor, times_s)
            over_time[trial, is_there] = _answers(self._fits[fold].predictor, features)
        predicted = self.predicted()
        p_value = self.p_value(int((predicted == trials.labels).sum()))
        return Scores(self._class_names, trials.labels, predicted, times_s, over_time, p_value)

    def predicted(self, labels: IntArray | None = None) -> IntArray:
        """The class of each trial, if the folds are taught these `labels` in place of the true ones."""
        found = np.empty(len(self._fold_of), int)
        for fit, (seen, unseen), features in zip(self._fits, self.folds, self._features, strict=True):
            found[unseen] = _answers(fit.predictor if labels is None else fit.taught(labels[seen]), features)
        return found

    def p_value(self, n_right: int) -> float:
        """The p-value of `n_right` correct trials, by shuffling the labels within each fold.

        It stops early by Besag and Clifford's rule.
        """
        rng = np.random.default_rng(0)
        labels = self._trials.labels.copy()
        n_as_good = 0
        for n_shuffles in range(1, _SHUFFLES + 1):
            for _, unseen in self.folds:
                labels[unseen] = rng.permutation(labels[unseen])
            can_learn = all(len(set(labels[seen])) == len(self._class_names) for seen, _ in self.folds)
            if not can_learn or int((self.predicted(labels) == labels).sum()) >= n_right:
                n_as_good += 1
            if n_as_good == _ENOUGH_AS_GOOD:
                return n_as_good / n_shuffles
        return (n_as_good + 1) / (_SHUFFLES + 1)

    def sharpness(self) -> float:
        """The factor on the classifier's scores that makes its probabilities fit the held-out trials."""
        scores = np.empty((len(self._fold_of), len(self._class_names)))
        labels = self._trials.labels
        for fit, (_, unseen), features in zip(self._fits, self.folds, self._features, strict=True):
            scores[unseen] = fit.predictor.classifier.scores(fit.predictor.selected(features))
        rest = self._fits[0].predictor.rest
        if rest is None:
            return calibrate(scores, labels)
        active = labels != rest  # the detector answers for the others
        return calibrate(np.delete(scores[active], rest, axis=1), labels[active] - (labels[active] > rest))

    def held_out(self, sharpness: float) -> HeldOut:
        """Decisions over the whole recordings. Each moment is decided by the fold that held out the newest trial."""
        trials = self._trials
        parts = []
        for number in np.unique(trials.run_of):
            run = trials.runs[number]
            cue_times, cue_labels = trials.cues[number]
            own = trials.run_of == number
            times, decisions, states = run.steps()
            folds = self._fold_of[own][np.maximum(np.searchsorted(trials.cue_times[own], times) - 1, 0)]
            shares = np.zeros((len(times), len(self._class_names)), np.float32)
            for fold in np.unique(folds[states != NO_DECISION]):
                predictor = replace(self._fits[fold].predictor, sharpness=sharpness)
                rows = (folds == fold) & (states != NO_DECISION)
                described = predictor.selected(run.joined(predictor, decisions[rows]))
                shares[rows] = np.nan_to_num(predictor.shares(described, predictor.probabilities(described)))
            parts.append(HeldOut(shares, states, cue_times - times[0], cue_labels))
        return HeldOut.joined(parts)

    def _around(self, trial: int, predictor: Predictor, times_s: FloatArray) -> tuple[FloatArray, IntArray]:
        """All features at those of `times_s` after a trial's cue at which there is a decision, and which those are."""
        run = self._trials.runs[self._trials.run_of[trial]]
        decisions = run.decisions_at(self._trials.cue_times[trial] + times_s)
        return run.joined(predictor, decisions[decisions >= 0]), np.flatnonzero(decisions >= 0)


def _answers(predictor: Predictor, features: FloatArray) -> IntArray:
    return predictor.probabilities(predictor.selected(features)).argmax(axis=1)
