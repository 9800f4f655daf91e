import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score, confusion_matrix

from rtbci.decoding.commands import CommandScores
from rtbci.offline.training.decoder_report import _verdict
from rtbci.offline.training.scores import Scores


def scores(truth, predicted):
    return Scores(list("abc")[: max(truth) + 1], truth, predicted, np.array([1.0]), predicted[:, None])


def test_kappa_and_confusion_equal_scikit_learn():
    truth, predicted = np.random.default_rng(0).integers(3, size=(2, 50))
    assert scores(truth, predicted).kappa == pytest.approx(cohen_kappa_score(truth, predicted))
    np.testing.assert_array_equal(scores(truth, predicted).confusion, confusion_matrix(truth, predicted))


def test_20_of_30_beat_chance_and_19_do_not():
    truth = np.arange(30) % 2
    twenty, nineteen = (scores(truth, truth ^ (np.arange(30) >= right)) for right in (20, 19))  # p = 0.049 and 0.100
    assert twenty.beats_chance
    assert not nineteen.beats_chance
    assert twenty.interval == pytest.approx((0.488, 0.808), abs=1e-3)


def test_always_naming_the_commonest_class_does_not_beat_chance():
    assert not scores((np.arange(100) < 10).astype(int), np.zeros(100, int)).beats_chance


def test_a_trial_is_judged_by_its_first_command():
    found = CommandScores()
    given = [(5, "a"), (12, "a"), (13, "b"), (21, "a"), (22, "b"), (28, "b")]
    found.add([(10, "a"), (20, "b"), (30, "a"), (99, "a")], 4.0, given, np.arange(720) / 10)
    assert (found.n_trials, found.hit_times_s, found.n_wrong) == (3, [2], 1)
    assert found.false_per_minute == pytest.approx(2)


def test_a_perfect_calibration_of_ten_trials_is_too_short_to_tell():
    truth = np.arange(10) % 2
    scores = Scores(["left", "right"], truth, truth, np.zeros(1), truth[:, None], p_value=0.08)
    assert "too few to tell" in _verdict(scores, "Check the electrodes.")
