"""scikit-learn classifiers whose whole state is a few arrays. All take the classes as equally likely."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import log_softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from rtbci.arrays import FloatArray, IntArray

_GAIN_PRECISION = 2.0  # against that of one trial's label


class Classifier(ClassifierMixin, BaseEstimator):
    """The base class. A subclass gives `learn` and `scores`, and gets scikit-learn's interface."""

    stored: ClassVar[tuple[str, ...]]
    """The fitted arrays that a model file holds."""

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to the features `X`, shape (n_rows, n_features), and their classes `y`."""
        features, classes = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(classes)
        self.classes_, labels = np.unique(classes, return_inverse=True)
        return self.learn(features, labels)

    def predict_log_proba(self, X: ArrayLike) -> FloatArray:
        """Log probabilities, shape (n_rows, n_classes)."""
        check_is_fitted(self)
        return log_softmax(self.scores(validate_data(self, X, reset=False, dtype=np.float64)), axis=1)

    def predict_proba(self, X: ArrayLike) -> FloatArray:
        """Probabilities, shape (n_rows, n_classes)."""
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """The likeliest class of each row."""
        best = self.predict_log_proba(X).argmax(axis=1)
        return self.classes_[best]

    def learn(self, features: FloatArray, labels: IntArray) -> Self:
        """`fit` without its checks, for labels 0, 1, …"""
        raise NotImplementedError

    def scores(self, features: FloatArray) -> FloatArray:
        """Log probabilities up to a constant, shape (n_rows, n_classes), without checks."""
        raise NotImplementedError


class _Linear(Classifier):
    stored: ClassVar[tuple[str, ...]] = ("coef_", "intercept_")
    coef_: FloatArray  # (n_classes, n_features)
    intercept_: FloatArray

    def scores(self, features: FloatArray) -> FloatArray:
        return features @ self.coef_.T + self.intercept_


class Logistic(_Linear):
    """Logistic regression with a penalty that follows the features' spread, so that their unit does not matter."""

    def __init__(self, strength: float = 2.0) -> None:
        """A larger `strength` shrinks the weights less."""
        self.strength = strength

    def learn(self, features: FloatArray, labels: IntArray) -> Self:
        mean = features.mean(axis=0)
        spread = np.sqrt(features.var(axis=0).sum()) or 1.0
        # Weighting every row does what `C` did until scikit-learn 1.10, and what its inverse, `alpha`, does since.
        fit = LogisticRegression(class_weight="balanced", max_iter=500)
        fit.fit((features - mean) / spread, labels, sample_weight=np.full(len(labels), float(self.strength)))
        coef = fit.coef_ / spread
        intercept = fit.intercept_
        if len(coef) == 1:  # scikit-learn gives one row for two classes
            coef = np.vstack([-coef, coef]) / 2
            intercept = np.append(-intercept, intercept) / 2
        self.coef_ = coef
        self.intercept_ = intercept - coef @ mean
        return self


class Ridge(_Linear):
    """Bayesian linear regression on each class against the others, starting from other people's weights.

    The weights are those of the prior, times a gain that starts at 1, plus a part of the person's own. So the trials
    decide how much the prior counts: a prior that is wrong for a person loses its say.
    """

    stored = ("coef_", "intercept_", "prior", "offsets", "gain_")

    def __init__(
        self, prior: FloatArray | None = None, offsets: FloatArray | None = None, penalty: float = 1.0
    ) -> None:
        """`prior` (n_classes, n_features) and `offsets` are the coefficients and intercepts to start from.

        `penalty` is in units of a row's mean squared length.
        """
        self.prior = prior
        self.offsets = offsets
        self.penalty = penalty

    def learn(self, features: FloatArray, labels: IntArray) -> Self:
        n, size = features.shape
        prior = np.zeros((labels.max() + 1, size)) if self.prior is None else self.prior
        offsets = np.zeros(len(prior)) if self.offsets is None else self.offsets
        counts = np.bincount(labels, minlength=len(prior))
        # Without a prior, nothing says that the features' zero lies between the classes.
        centre = np.zeros(size) if prior.any() else (1 / counts[labels]) @ features / np.count_nonzero(counts)
        roots = np.sqrt(n / np.count_nonzero(counts) / counts[labels])[:, None]
        rows = roots * (features - centre)
        targets = roots * (np.eye(len(prior))[labels] - 1 / len(prior))
        ridge = self.penalty * (rows**2).sum() / n or 1.0
        guess = rows @ prior.T + roots * offsets  # the prior's prediction of the targets
        both = np.hstack([guess, targets - guess])
        if n < size:
            solved = rows.T @ np.linalg.solve(rows @ rows.T + ridge * np.eye(n), both)
        else:
            solved = np.linalg.solve(rows.T @ rows + ridge * np.eye(size), rows.T @ both)
        of_guess, of_error = np.hsplit(guess.T @ (both - rows @ solved), 2)
        change = of_error.trace() / (of_guess.trace() + _GAIN_PRECISION * (1 - 1 / len(prior)))
        self.gain_ = np.array(1 + change)
        self.coef_ = self.gain_ * prior + (solved[:, len(prior) :] - change * solved[:, : len(prior)]).T
        self.intercept_ = self.gain_ * offsets - self.coef_ @ centre
        return self

    @classmethod
    def untaught(cls, prior: FloatArray, offsets: FloatArray) -> Self:
        """A classifier that is the prior alone, and has seen no trial."""
        made = cls(prior, offsets)
        made.coef_ = prior
        made.intercept_ = offsets
        made.gain_ = np.array(1.0)
        return made


class ShrinkageLda(_Linear):
    """LDA whose pooled correlation matrix is shrunk by Ledoit and Wolf's rule.

    With fewer rows than features it works on the rows' Gram matrix. The search for an order and a time point makes
    thousands of fits, which scikit-learn's LDA would take minutes for.
    """

    def learn(self, features: FloatArray, labels: IntArray) -> Self:
        n, size = features.shape
        means = np.array([features[labels == label].mean(axis=0) for label in range(labels.max() + 1)])
        centre = means.mean(axis=0)
        scale = (features - means[labels]).std(axis=0)
        scale[scale <= 1e-12 * np.abs(centre)] = 1.0
        rows = (features - means[labels]) / scale
        targets = ((means - centre) / scale).T
        gram = (rows @ rows.T if n < size else rows.T @ rows) / n
        level = gram.trace() / size or 1.0
        squares = (gram**2).sum()
        noise = (np.mean((rows**2).sum(axis=1) ** 2) - squares) / n
        self.shrinkage_ = float(np.clip(noise / max(squares - size * level**2, 1e-12), 1e-6, 1))
        kept = 1 - self.shrinkage_
        ridge = self.shrinkage_ * level
        system = kept * gram + ridge * np.eye(len(gram))
        if n < size:  # Woodbury's identity
            weights = (targets - kept / n * rows.T @ np.linalg.solve(system, rows @ targets)) / ridge
        else:
            weights = np.linalg.solve(system, targets)
        self.coef_ = weights.T / scale
        self.intercept_ = -(weights * targets).sum(axis=0) / 2 - self.coef_ @ centre
        return self


class ParzenNaiveBayes(Classifier):
    """Naive Bayes with a Gaussian kernel density for each feature and class, its width by Silverman's rule."""

    stored = ("examples_", "labels_", "widths_")

    def learn(self, features: FloatArray, labels: IntArray) -> Self:
        self.examples_ = features.copy()
        self.labels_ = labels
        groups = [features[labels == label] for label in range(labels.max() + 1)]
        widths = [(4 / (3 * len(group))) ** 0.2 * group.std(axis=0, ddof=min(1, len(group) - 1)) for group in groups]
        spread = features.std(axis=0)
        self.widths_ = np.maximum(widths, np.where(spread > 1e-12, 1e-2 * spread, 1.0))
        return self

    def log_densities(self, features: FloatArray) -> FloatArray:
        """log p(feature | class), shape (n_rows, n_classes, n_features)."""
        found = np.empty((len(features), *self.widths_.shape))
        for label, widths in enumerate(self.widths_):
            examples = self.examples_[self.labels_ == label]
            for densities, row in zip(found, features, strict=True):
                exponents = -0.5 * ((row - examples) / widths) ** 2
                nearest = exponents.max(axis=0)  # SciPy's logsumexp takes ten times as long on so few numbers
                densities[label] = nearest + np.log(np.exp(exponents - nearest).sum(axis=0))
            found[:, label] -= np.log(len(examples) * widths * np.sqrt(2 * np.pi))
        return found

    def scores(self, features: FloatArray) -> FloatArray:
        return self.log_densities(features).sum(axis=2)
