"""Trainings on shuffled labels, and what the papers' features add to the pooled model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sklearn.linear_model import Ridge

from rtbci.decoding.features import FilteredSpectra, KalmanTvar
from rtbci.offline.train import fit_folds
from rtbci.offline.training.pool import PENALTY
from rtbci.offline.training.scores import Scores
from tools.common import print_table
from tools.decoding.comparison import percent, with_interval
from tools.decoding.generic import SUBJECTS
from tools.decoding.strangers import pooled_model, prepared

_TRAININGS = 200


def shuffled(subjects: Sequence[int]) -> None:
    rng, found = np.random.default_rng(0), []
    for subject in subjects:
        header, parts = prepared(subject)
        for number in range(_TRAININGS // len(subjects)):
            trials = parts[number % len(parts)]
            trials = replace(trials, examples=replace(trials.examples, labels=rng.permutation(trials.labels)))
            held_out = fit_folds(header, trials)[1]
            predicted = held_out.predicted()
            scores = Scores(header.class_names, trials.labels, predicted, np.empty(0), np.empty((0, 0), int))
            by_bound = scores.beats_chance  # the permutation test can only take this verdict back
            by_both = by_bound and held_out.p_value(int((predicted == trials.labels).sum())) <= 0.05
            found.append((scores.accuracy, by_bound, by_both))
    accuracies, *verdicts = np.transpose(found)
    header = ["trainings", "cross-validated accuracy, %", "pass the binomial bound", "said to beat chance"]
    print_table("Shuffled labels", header, [[len(found), percent(accuracies), *(int(sum(each)) for each in verdicts)]])


def other_features(subjects: Sequence[int]) -> None:
    """A second ridge regression, pooled over the other people, learns what the generic model leaves unexplained."""
    people = {}
    for subject in SUBJECTS:
        header, (later, _, earlier) = prepared(subject)
        parts = earlier.examples[earlier.run_of == 0], later.examples
        windows, logs = (np.concatenate([getattr(part, name)[:, 2] for part in parts]) for name in ("windows", "logs"))
        predictor, labels = pooled_model(subject).predictor, np.concatenate([part.labels for part in parts])
        scores = np.diff(predictor.classifier.scores(predictor.describe(windows, logs)), axis=1)[:, 0]
        people[subject] = windows - windows.mean(axis=2, keepdims=True), scores, labels

    def evenly(hits: np.ndarray, labels: np.ndarray) -> float:
        repeats = np.append(False, labels[1:] == labels[:-1])
        return (hits[repeats].mean() + hits[~repeats].mean()) / 2

    alone = np.array([evenly((people[s][1] > 0) == people[s][2], people[s][2]) for s in subjects])
    rows = [["none", percent(alone), ""]]
    windows, labels = (np.concatenate([people[s][part][:10] for s in SUBJECTS[:4]]) for part in (0, 2))
    spectra = FilteredSpectra(header.sfreq, (8, 30), positions=header.positions)
    for name, features in {"kalman-tvar's": KalmanTvar(), "connectivity-filter's": spectra}.items():
        features.fit(windows, labels)
        tables = {subject: features.transform(person[0]) for subject, person in people.items()}
        tables = {
            subject: (table - table.mean(axis=0)) / (table.std(axis=0) + 1e-12) for subject, table in tables.items()
        }
        found = []
        for subject in subjects:
            others = [other for other in SUBJECTS if other != subject]
            seen = np.vstack([tables[other] for other in others])
            errors = np.concatenate([2 * people[other][2] - 1 - people[other][1] for other in others])
            weights = Ridge(alpha=PENALTY * seen.shape[1]).fit(seen, errors)
            found.append(
                evenly(
                    (people[subject][1] + weights.predict(tables[subject]) > 0) == people[subject][2],
                    people[subject][2],
                )
            )
        rows.append([name, percent(found), with_interval(found - alone)])
    print_table("Further features in the pooled model", ["features added", "accuracy, %", "change"], rows)
