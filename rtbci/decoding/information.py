"""Choosing features by their mutual information with the class."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr, softmax
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from rtbci.arrays import BoolArray
from rtbci.decoding.classifiers import ParzenNaiveBayes


class InformationSelector(SelectorMixin, BaseEstimator):
    """Keeps the fewest features that carry `share` of the summed information, found by kernel density estimates."""

    def __init__(self, share: float = 0.5) -> None:
        self.share = share

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Estimate each feature's mutual information with the class, in bits, as `information_`."""
        features, classes = validate_data(self, X, y, dtype=np.float64)
        _, labels, counts = np.unique(classes, return_inverse=True, return_counts=True)
        priors = counts / counts.sum()
        densities = ParzenNaiveBayes().learn(features, labels).log_densities(features)
        conditional_entropy = entr(softmax(densities + np.log(priors)[:, None], axis=1)).sum(axis=1).mean(axis=0)
        self.information_ = np.maximum(entr(priors).sum() - conditional_entropy, 0) / np.log(2)  # bits
        return self

    def _get_support_mask(self) -> BoolArray:
        check_is_fitted(self)
        ranking = np.argsort(-self.information_, kind="stable")
        carried = self.information_[ranking].cumsum()
        return np.isin(np.arange(len(ranking)), ranking[: np.searchsorted(carried, self.share * carried[-1]) + 1])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
