"""A user's own features and classifier. A model keeps what they learnt from, and they learn it again on loading."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rtbci.arrays import FloatArray, IntArray
from rtbci.decoding.classifiers import Classifier
from rtbci.decoding.features.base import Features, as_windows
from rtbci.errors import RtbciError
from rtbci.plugins.loader import describe, find
from rtbci.plugins.settings import OwnStageSettings

_MIN_PROBABILITY = 1e-4
_TRIED_ROWS = 5


class OwnFeatures(Features):
    """Wraps a user's scikit-learn transformer of windows, or their function of one window and the rate."""

    stored = ("windows_", "labels_")

    def __init__(self, settings: OwnStageSettings, sfreq: float) -> None:
        self.settings = settings
        self.sfreq = sfreq

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        code = find("decoding.own.features", self.settings)
        arguments = self.settings.arguments
        windows = as_windows(X).astype(np.float32)
        labels = np.asarray(y)
        with _blaming("features"):
            parameters = inspect.signature(code).parameters
            required = [
                name
                for name, each in parameters.items()
                if each.default is each.empty and each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
            ]
            if not inspect.isclass(code) and len(set(required) - set(arguments)) == 2:
                windows = windows[:0]  # a function learns nothing
                labels = labels[:0]
                self._transform = lambda some: [_as_row(code(window, self.sfreq, **arguments)) for window in some]
            else:
                if "sfreq" in parameters:
                    arguments = {"sfreq": self.sfreq} | arguments
                made = _seeded(code(**arguments))
                made.fit(windows.astype(np.float64), labels)
                self._transform = made.transform
        self.windows_ = windows
        self.labels_ = labels
        return self

    def transform(self, X: ArrayLike) -> FloatArray:
        windows = as_windows(X).copy()
        with _blaming("features"):
            return np.asarray_chkfinite(self._transform(windows), np.float64).reshape(len(windows), -1)


class OwnClassifier(Classifier):
    """Wraps a user's scikit-learn classifier, which needs `predict_proba` or `decision_function`."""

    stored = ()

    def __init__(self, settings: OwnStageSettings) -> None:
        self.settings = settings

    def learn(self, features: FloatArray, labels: IntArray) -> Self:
        code = find("decoding.own.classifier", self.settings)
        with _blaming("classifier"):
            self._fitted = _seeded(code(**self.settings.arguments))
            self._fitted.fit(features.copy(), labels.copy())
        self._n_classes = len(np.unique(labels))
        self.scores(features[:_TRIED_ROWS])  # so that a wrong shape is met in training
        return self

    def scores(self, features: FloatArray) -> FloatArray:
        with _blaming("classifier"):
            if hasattr(self._fitted, "predict_proba"):
                found = np.log(np.maximum(self._fitted.predict_proba(features), _MIN_PROBABILITY))
            else:
                found = self._fitted.decision_function(features)
            found = np.asarray_chkfinite(found, np.float64)
        wanted = len(features), self._n_classes
        if found.shape == wanted[:1] and self._n_classes == 2 and not hasattr(self._fitted, "predict_proba"):
            return np.column_stack([-found, found]) / 2
        if found.shape != wanted:
            raise RtbciError(
                f"The code of decoding.own.classifier, {self.settings.use}, returned the shape {found.shape} for "
                f"{wanted[0]} windows of {wanted[1]} classes. Return {wanted}, with a column for each class."
            )
        return found


def _as_row(found: Any) -> FloatArray:
    return np.ravel(list(found.values()) if isinstance(found, dict) else found)


def _seeded(estimator: Any) -> Any:
    """Set every `random_state` that is None to 0, so that the estimator learns the same each time."""
    parameters: Callable[[], dict[str, Any]] = getattr(estimator, "get_params", dict)
    seeds = {name: 0 for name, value in parameters().items() if name.endswith("random_state") and value is None}
    if seeds:
        estimator.set_params(**seeds)
    return estimator


@contextmanager
def _blaming(part: str) -> Iterator[None]:
    """Turn any failure into an `RtbciError` that names this part of the user's code."""
    try:
        yield
    except (Exception, SystemExit) as error:
        raise RtbciError(f"The code of decoding.own.{part} failed: {describe(error)}. Mend it.") from error
