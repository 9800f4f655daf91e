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
_MAX_EXAMPLES_PER_CLASS = 200
_RECENT_SECONDS = 120  # of features, one row a second, on which the spread of the scores is compared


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
        self.n_learnt = 0  # trials
        self._n_valid = 0  # decisions

    def mark(self, time: float, label: int) -> None:
        """Note a cue for the class `label` at `time`."""
        self._cues.add(time + self._delay_s, (time, label))

    def void(self, time: float) -> None:
        """Exclude from learning the trial that was under way at `time`."""
        self._void.append(time)

    def forget_history(self) -> None:
        """Drop the stored features, so that no trial spans a gap in the signal."""
        self._history.clear()

    def step(self, time: float, described: FloatArray, is_valid: bool) -> None:
        """Store one decision's features, shape (n_kept,), and learn any trial that is now complete."""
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
        if is_ridge:  # one row for each trial, as in training
            new = [np.mean(new, axis=0)]
        examples = np.vstack([old.examples, *new])
        labels = np.append(old.labels, [label] * len(new))
        newest = [np.flatnonzero(labels == each)[-_MAX_EXAMPLES_PER_CLASS:] for each in np.unique(labels)]
        kept = np.concatenate(newest)
        examples = examples[kept]
        labels = labels[kept]
        classifier = clone(old.classifier).learn(examples, labels)
        sharpness = old.sharpness
        if is_ridge:  # the scores keep their spread, for which the threshold of commands was set
            recent = np.array(self._recent)
            before = np.linalg.norm(old.classifier.scores(recent))
            after = np.linalg.norm(classifier.scores(recent))
            sharpness *= float(before / after) if before and after else 1.0
        self.predictor = replace(old, classifier=classifier, examples=examples, labels=labels, sharpness=sharpness)
        self.n_learnt += 1
