"""The cluster tests keep their promise: with no effect, one analysis in twenty finds one."""

import numpy as np
import pytest

from rtbci.offline.events import clusters
from rtbci.offline.events.design import Measure


def one_person(first, second):
    n_labels, n_times = first.shape[1:]
    means = np.zeros((1, 2, n_labels, n_times))
    return Measure([str(label) for label in range(n_labels)], np.arange(1.0, n_times + 1), "", means, [first, second])


@pytest.mark.slow
def test_two_conditions_of_one_person_differ_by_chance_one_time_in_twenty(monkeypatch):
    monkeypatch.setattr(clusters, "PERMUTATIONS", 40)
    rng, n_false = np.random.default_rng(0), 0
    for _ in range(400):
        found = clusters.find_clusters("eeg", one_person(*rng.standard_normal((2, 12, 5, 30))), ["a", "b"])
        n_false += any(one.p <= clusters.ALPHA for one in found)
    assert 10 <= n_false <= 29


def test_effects_of_opposite_sign_that_touch_are_two_clusters():
    first, second = np.random.default_rng(0).standard_normal((2, 20, 1, 30))
    first[..., 10:15] += 4
    first[..., 15:20] -= 4
    found = [one for one in clusters.find_clusters("eeg", one_person(first, second), ["a", "b"]) if one.p <= 0.01]
    assert sorted(one.sign for one in found) == [-1, 1]
    assert all(one.sign * one.effect > 3 for one in found)
