"""Supervised adaptation: learning from the cues of a live session."""

from collections import deque
from dataclasses import replace

import numpy as np
from sklearn.base import clone

from rtbci.arrays import FloatArray
from rtbci.decoding.classifiers import Ridge
from rtbci.decoding.predictor import Predictor
from rtbci.signal.cues import newest_at
from rtbci.signal.events import Agenda

_WAIT_FOR_MARKERS_S = 0.5
_MOST_EXAMPLES_PER_CLASS = 200
_RECENT_SECONDS = 120


class CueLearner:
    """Refits the classifier after each cued trial, on the newest examples of each class.

    A trial is learnt at a fixed time after its cue, so it does not matter whether the marker came early or late.
    """

    def __init__(self, predictor: Predictor, period_s: float) -> None:
        self.predictor = predictor
        self._period_s = period_s
        self._delay_s = predictor.times_s[-1] + _WAIT_FOR_MARKERS_S
        self._history: deque[tuple[float, FloatArray]] = deque(maxlen=round((self._delay_s + 5) / period_s))
        self._cues = Agenda[tuple[float, int]]()
        self._void: deque[float] = deque(maxlen=8)
        self._recent: deque[FloatArray] = deque(maxlen=_RECENT_SECONDS)
        self.n_learnt = self._n_valid = 0

    def mark(self, time: float, label: int) -> None:
        self._cues.add(time + self._delay_s, (time, label))

    def void(self, time: float) -> None:
        """The trial that was under way at `time` is not to be learnt."""
        self._void.append(time)

    def forget_history(self) -> None:
        self._history.clear()

    def step(self, time: float, described: FloatArray, is_valid: bool) -> None:
        if is_valid:
            self._history.append((time, described))
            if not self._n_valid % round(1 / self._period_s):
                self._recent.append(described)
            self._n_valid += 1
        for cue, label in self._cues.due(time):
            if not any(cue <= at <= cue + self.predictor.times_s[-1] for at in self._void.copy()):
                self._learn(cue, label)

    def _learn(self, cue: float, label: int) -> None:
        old = self.predictor
        found = newest_at(np.array([time for time, _ in self._history]), cue + old.times_s, 1 / self._period_s)
        new = [self._history[i][1] for i in found[found >= 0]]
        if not new:
            return
        is_ridge = isinstance(old.classifier, Ridge)
        new = [np.mean(new, axis=0)] if is_ridge else new  # as in training
        examples, labels = np.vstack([old.examples, *new]), np.append(old.labels, [label] * len(new))
        newest = [np.flatnonzero(labels == each)[-_MOST_EXAMPLES_PER_CLASS:] for each in np.unique(labels)]
        examples, labels = examples[np.concatenate(newest)], labels[np.concatenate(newest)]
        classifier = clone(old.classifier).learn(examples, labels)
        sharpness = old.sharpness
        if is_ridge:  # the scores keep their spread, for which the threshold of commands was set
            before, after = (
                np.linalg.norm(each.scores(np.array(self._recent))) for each in (old.classifier, classifier)
            )
            sharpness *= float(before / after) if before and after else 1.0
        self.predictor = replace(old, classifier=classifier, examples=examples, labels=labels, sharpness=sharpness)
        self.n_learnt += 1
