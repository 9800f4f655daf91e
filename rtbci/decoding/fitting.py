"""Fitting a predictor to trials. Every choice is made from these trials alone, so it is safe inside a fold."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax
from sklearn.base import clone
from sklearn.model_selection import StratifiedKFold

from rtbci.arrays import BoolArray, FloatArray, IntArray
from rtbci.decoding.classifiers import Classifier, Ridge
from rtbci.decoding.features.aligned import Aligned
from rtbci.decoding.features.base import Features
from rtbci.decoding.information import InformationSelector
from rtbci.decoding.model import Header
from rtbci.decoding.own import OwnFeatures
from rtbci.decoding.predictor import RIDGE_SHARPNESS, Predictor, make_classifier, make_features
from rtbci.decoding.prior import Prior
from rtbci.decoding.settings import DecodingSettings

_INNER_FOLDS = 10

_Tables = dict[str, FloatArray]  # per feature set, (n_trials, n_times, n_features)
_Start = tuple[FloatArray, FloatArray]  # the weights and offsets from which "ridge" starts


@dataclass(frozen=True, eq=False)
class Examples:
    """The windows and the labels of trials, oldest first."""

    windows: FloatArray  # (n_trials, n_times, n_samples, n_channels)
    logs: FloatArray | None  # (n_trials, n_times, n_bands, n_channels, n_channels), for "aligned"
    labels: IntArray

    def __getitem__(self, chosen: IntArray | BoolArray) -> "Examples":
        return Examples(self.windows[chosen], None if self.logs is None else self.logs[chosen], self.labels[chosen])


@dataclass(frozen=True, eq=False)
class Fit:
    """A predictor, and its features of the trials, from which it can be taught other labels."""

    predictor: Predictor
    settings: DecodingSettings
    tables: _Tables  # at the times that it learns from
    prior: Prior | None

    def taught(self, labels: IntArray) -> Predictor:
        """A predictor with the same features, whose selection, scaling and classifier are learnt from `labels`."""
        old = self.predictor
        rows, n_times = _rows(self.settings, self.tables, slice(None), slice(None))
        row_labels = labels.repeat(n_times)
        kept, scale, classifier = _fit_head(self.settings, rows, row_labels, self._start(labels.max() + 1))
        examples = _join(rows)[:, kept] * scale
        taught = replace(old, kept=kept, scale=scale, classifier=classifier, examples=examples, labels=row_labels)
        if old.rest is None:
            return taught
        return self.with_detector(taught, examples[labels == old.rest])

    def with_detector(self, predictor: Predictor, resting: FloatArray) -> Predictor:
        """`predictor` with a detector that tells the `resting` examples from all other classes together."""
        active = predictor.examples[predictor.labels != predictor.rest]
        weights, offsets = self._start(2, of_detector=True)
        start = _rescaled(weights, predictor.kept, predictor.scale), offsets
        if not len(resting):
            return replace(predictor, detector=Ridge.untaught(*start))
        labels = np.repeat([0, 1], [len(resting), len(active)])
        return replace(predictor, detector=Ridge(*start).learn(np.vstack([resting, active]), labels))

    def _start(self, n_classes: int, of_detector: bool = False) -> _Start:
        """The prior's weights on all of the joined features, and its offsets."""
        parts: _Tables = {name: np.zeros((n_classes, table.shape[2])) for name, table in self.tables.items()}
        prior = self.prior
        aligned = self.predictor.features.get("aligned")
        if not prior or not isinstance(aligned, Aligned):
            return _join(parts), np.zeros(n_classes)
        weights, offsets = (prior.rest_weights, prior.rest_offsets) if of_detector else (prior.weights, prior.offsets)
        return _join(parts | {"aligned": aligned.coefficients(weights)}), offsets


def fit_predictor(
    header: Header,
    trials: Examples,
    pauses: Examples,
    times_s: FloatArray,
    prior: Prior | None = None,
    advance: Callable[[float], None] = lambda share: None,
) -> Fit:
    """Fit to `trials` whose windows end at `times_s` after their cues. `pauses` stand for rest if it is no class.

    `advance` is called with each further share of the work that is done.
    """
    settings = header.decoding
    labels = trials.labels
    features = make_features(settings, header.positions, header.sfreq)
    orders = sorted(set(settings.tvar.orders)) if "tvar" in features else [0]
    spans = [slice(i, i + 1) for i in range(len(times_s))] if settings.best_time else [slice(None)]
    tables = {name: _fit(part, trials, trials) for name, part in features.items() if name != "tvar"}
    best: tuple[float, dict[str, Features], _Tables, slice] | None = None
    for order in orders:
        if order:
            features = features | {"tvar": clone(features["tvar"]).set_params(order=order)}
            tables = tables | {"tvar": _fit(features["tvar"], trials, trials)}
        tables = {name: tables[name] for name in features}
        merits = np.zeros(len(spans))
        if len(orders) * len(spans) > 1:
            for fold, train, test in _inner_folds(features, tables, trials):
                merits += [_merit(settings, fold, span, labels, train, test) for span in spans]
        if best is None or merits.max() > best[0]:
            best = merits.max(), features, tables, spans[merits.argmax()]
        advance(1 / len(orders))
    assert best is not None
    _, features, tables, span = best
    nothing = np.empty(0, int)
    blank = Predictor(features, nothing, np.empty(0), Ridge(), np.empty(0), nothing, times_s[span], rest=header.rest)
    blank = replace(blank, sharpness=RIDGE_SHARPNESS)  # until held-out trials say otherwise
    fit = Fit(blank, settings, {name: table[:, span] for name, table in tables.items()}, prior)
    predictor = fit.taught(labels)
    if settings.classifier == "ridge" and header.rest is None:
        resting: FloatArray = np.empty((0, len(predictor.kept)))
        if len(pauses.labels):
            resting = _join({name: _describe(part, pauses).mean(axis=1) for name, part in features.items()})
            resting = predictor.selected(resting)
        predictor = fit.with_detector(predictor, resting)
    return replace(fit, predictor=predictor)


def calibrate(scores: FloatArray, labels: IntArray) -> float:
    """The factor on held-out `scores` (n_trials, n_classes) that makes them the likeliest probabilities."""
    n_trials, n_classes = scores.shape
    counts = np.bincount(labels, minlength=n_classes)[labels, None]
    # Platt's softened targets: no error in a few trials does not prove certainty.
    targets = (counts * np.eye(n_classes)[labels] + 1) / (counts + n_classes) / counts

    def loss(log_factor: float) -> float:
        return -float((targets * log_softmax(np.exp(log_factor) * scores, axis=1)).sum()) / n_trials

    usual = np.log(np.ptp(scores, axis=1).mean() + 1e-12)
    return float(np.exp(minimize_scalar(loss, bounds=(-4 - usual, 3 - usual), method="bounded").x))


def _fit(features: Features, trials: Examples, wanted: Examples) -> FloatArray:
    """Fit on `trials` and describe `wanted`. A trial's last window comes first, as it holds most of the trial."""
    windows = trials.windows[:, -1:] if isinstance(features, OwnFeatures) else trials.windows[:, ::-1]  # it is saved
    features.fit(np.concatenate(windows), trials.labels.repeat(windows.shape[1]))
    return _describe(features, wanted)


def _describe(features: Features, trials: Examples) -> FloatArray:
    inputs = trials.logs if isinstance(features, Aligned) else trials.windows
    assert inputs is not None
    return np.array([features.transform(trial) for trial in inputs])


def _inner_folds(
    features: dict[str, Features], tables: _Tables, trials: Examples
) -> Iterator[tuple[_Tables, IntArray, IntArray]]:
    labels = trials.labels
    for train, test in StratifiedKFold(min(_INNER_FOLDS, np.bincount(labels).min())).split(labels, labels):
        supervised = features.keys() & {"csp", "own"}  # the only sets that can learn the classes apart
        yield tables | {name: _fit(clone(features[name]), trials[train], trials) for name in supervised}, train, test


def _merit(
    settings: DecodingSettings, tables: _Tables, span: slice, labels: IntArray, train: IntArray, test: IntArray
) -> float:
    """The number of held-out windows classed rightly. Their probabilities only break ties."""
    seen, n_times = _rows(settings, tables, train, span)
    unseen = _join(_rows(settings, tables, test, span)[0])
    kept, scale, classifier = _fit_head(settings, seen, labels[train].repeat(n_times))
    found = log_softmax(classifier.scores(unseen[:, kept] * scale), axis=1)
    truth = labels[test].repeat(n_times)
    return float((found.argmax(axis=1) == truth).sum() + 1e-4 * np.exp(found[np.arange(len(truth)), truth]).sum())


def _rows(settings: DecodingSettings, tables: _Tables, trials: IntArray | slice, span: slice) -> tuple[_Tables, int]:
    """The rows of these trials in each feature set, and how many rows there are of each trial.

    Against a prior, a trial must count once, however many windows it has.
    """
    chosen = {name: table[trials, span] for name, table in tables.items()}
    if settings.classifier == "ridge":
        return {name: table.mean(axis=1) for name, table in chosen.items()}, 1
    return {name: np.concatenate(table) for name, table in chosen.items()}, next(iter(chosen.values())).shape[1]


def _join(rows: _Tables) -> FloatArray:
    return np.hstack(list(rows.values()))


def _fit_head(
    settings: DecodingSettings, rows: _Tables, labels: IntArray, start: _Start | None = None
) -> tuple[IntArray, FloatArray, Classifier]:
    """Fit all that follows the features. Returns the kept columns, their scale and the classifier."""
    joined = _join(rows)
    kept = np.arange(joined.shape[1])
    if settings.information_share < 1:
        kept = InformationSelector(settings.information_share).fit(joined, labels).get_support(indices=True)
    scales = [_scale(part, is_weighted=name in ("tangent", "aligned")) for name, part in rows.items()]
    scale = np.concatenate(scales)[kept]
    if start:
        weights, offsets = start
        classifier = make_classifier(settings, _rescaled(weights, kept, scale), offsets)
    else:
        classifier = make_classifier(settings)
    return kept, scale, classifier.learn(joined[:, kept] * scale, labels)


def _rescaled(weights: FloatArray, kept: IntArray, scale: FloatArray) -> FloatArray:
    return weights[:, kept] / np.where(scale > 0, scale, np.inf)


def _scale(rows: FloatArray, is_weighted: bool) -> FloatArray:
    """Factors that give a feature set a total variance of 1, in equal shares unless it has weights of its own."""
    variances = rows.var(axis=0)
    varies = variances > 1e-20 * np.mean(rows**2, axis=0)
    totals = np.full(len(variances), variances.sum()) if is_weighted else variances * varies.sum()
    return np.where(varies, 1 / np.sqrt(np.where(varies, totals, 1)), 0.0)
