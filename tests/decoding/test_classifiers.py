import numpy as np
import pytest
from scipy import stats
from scipy.special import expit
from sklearn.covariance import ledoit_wolf
from sklearn.linear_model import LogisticRegression
from sklearn.utils.estimator_checks import check_estimator

from rtbci.decoding.classifiers import Logistic, ParzenNaiveBayes, ShrinkageLda
from rtbci.decoding.fitting import calibrate
from rtbci.decoding.information import InformationSelector


def clouds(n_rows, n_features, n_classes=3):
    rng = np.random.default_rng(0)
    labels = np.arange(n_rows) % n_classes
    mixing = np.eye(n_features) + rng.standard_normal((n_features, 1))
    return rng.standard_normal((n_rows, n_features)) @ mixing + rng.standard_normal((n_classes, n_features))[
        labels
    ], labels


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("kind", [Logistic, ShrinkageLda, ParzenNaiveBayes, InformationSelector])
@pytest.mark.slow
def test_keeps_the_scikit_learn_contract(kind):
    results = check_estimator(kind(), on_fail=None)
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []


@pytest.mark.parametrize("shape", [(30, 80), (90, 6)])
def test_lda_equals_the_textbook_with_ledoit_wolf(shape):
    X, y = clouds(*shape)
    means = np.array([X[y == k].mean(axis=0) for k in range(3)])
    scale = (X - means[y]).std(axis=0)
    covariance = ledoit_wolf((X - means[y]) / scale)[0] * np.outer(scale, scale)
    expected = np.array([stats.multivariate_normal(mean, covariance).logpdf(X) for mean in means]).T
    found = ShrinkageLda().fit(X, y).predict_log_proba(X)
    np.testing.assert_allclose(np.diff(found), np.diff(expected), atol=1e-6)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_logistic_equals_scikit_learn_in_any_unit(n_classes):
    X, y = clouds(60, 8, n_classes)
    unit = (X - X.mean(axis=0)) / np.sqrt(X.var(axis=0).sum())
    expected = LogisticRegression().fit(unit, y, sample_weight=np.full(len(y), 2)).predict_proba(unit)
    np.testing.assert_allclose(Logistic().fit(1e6 * X + 5, y).predict_proba(1e6 * X + 5), expected, atol=1e-6)


def test_parzen_densities_equal_scipy():
    X, y = clouds(45, 2)
    expected = [[stats.gaussian_kde(X[y == k, j], "silverman").logpdf(X[:, j]) for j in range(2)] for k in range(3)]
    np.testing.assert_allclose(ParzenNaiveBayes().fit(X, y).log_densities(X), np.transpose(expected, (2, 0, 1)))


def test_information_finds_planted_features_even_without_a_shift_of_the_mean():
    X, y = np.random.default_rng(0).standard_normal((400, 6)), np.arange(400) % 2
    X[:, 1] += 20 * y
    X[:, 4] *= 1 + 9 * y
    selector = InformationSelector(0.8).fit(X, y)
    assert list(selector.get_support(indices=True)) == [1, 4]
    assert selector.information_[1] == pytest.approx(1, abs=0.01)
    assert list(InformationSelector(0.5).fit(X, y).get_support(indices=True)) == [1]


def test_calibration_undoes_overconfidence():
    rng = np.random.default_rng(0)
    odds = 2 * rng.standard_normal(4000)
    labels = (rng.random(4000) < 1 / (1 + np.exp(-odds))).astype(int)
    scores = np.column_stack([0 * odds, 50 * odds])
    assert calibrate(scores, labels) == pytest.approx(1 / 50, rel=0.1)
    assert calibrate(scores, rng.permutation(labels)) < 0.05 / 50


@pytest.mark.filterwarnings("error")
def test_logistic_minimises_its_penalised_loss_in_any_scikit_learn():
    rng = np.random.default_rng(0)
    labels = (np.arange(60) < 20).astype(int)
    features = rng.standard_normal((60, 3)) + labels[:, None]
    fitted = Logistic(strength=5).learn(features, labels)
    spread = np.sqrt(features.var(axis=0).sum())
    errors = (expit(np.diff(fitted.scores(features))[:, 0]) - labels) * (30 / np.bincount(labels))[labels]
    # At the minimum, the penalty's gradient cancels that of the loss.
    np.testing.assert_allclose(np.diff(fitted.coef_, axis=0)[0] * spread, -5 * errors @ features / spread, atol=0.05)
