"""A contrast of links comes from one fixed model, so a model's own settling is no finding."""

import numpy as np
import pytest

import rtbci
from rtbci.simulate.head import Head, plant, unconnected_brain
from rtbci.simulate.network import link_auc, simulate_network
from tests.helpers import STANDARD_19
from tools.findings import halves, nineteen

pytestmark = pytest.mark.slow
ALPHA = {"connectivity.bands": {"alpha": [8, 12], "beta": [12, 30]}, "connectivity.hop_s": 0.5}


def contrast(samples, preset, first="a", second="b"):
    return rtbci.link_statistics(halves(samples, STANDARD_19, 128), rtbci.load_config(preset, ALPHA)).test(
        first, second
    )


@pytest.mark.parametrize("preset", ["default", "published", "regions"])
def test_the_halves_of_an_unchanging_recording_do_not_differ(preset):
    brains = (unconnected_brain(Head(STANDARD_19, seed=seed), 60, sfreq=128, seed=seed) for seed in range(200, 204))
    assert sum(bool(contrast(samples, preset).passing()) for samples in brains) <= 1


def test_the_halves_of_a_real_resting_minute(data):
    run = nineteen(rtbci.read(data / "eegmmidb" / "S001R02.edf"))
    assert not rtbci.link_statistics(halves(run.samples, run.ch_names, run.sfreq), "default").test("a", "b").passing()


@pytest.mark.parametrize(
    ("preset", "link"), [("default", "alpha:P4->F3"), ("regions", "alpha:parietal-right->frontal-left")]
)
def test_a_planted_change_is_found_whichever_file_comes_first(preset, link):
    head = Head(STANDARD_19, seed=5)
    brain = unconnected_brain(head, 120, sfreq=128, seed=5)
    planted = plant(brain, 128, head, ("P4", "F3"), seed=5, is_on=np.arange(len(brain)) < len(brain) / 2).samples
    forwards, backwards = contrast(planted, preset), contrast(np.roll(planted, len(brain) // 2, 0), preset, "b", "a")
    assert np.corrcoef(forwards.mean, backwards.mean)[0, 1] > 0.95
    for test in (forwards, backwards):
        assert test.labels.index(link) in test.passing()[:3]


def test_the_fixed_sources_separate_a_planted_network():
    simulation = simulate_network(16, 60, seed=3)
    whole = halves(simulation.samples, simulation.ch_names, 256)
    test = rtbci.link_statistics(whole, rtbci.load_config("default", {"connectivity.bands": {"all": [1, 70]}})).test()
    strengths = np.zeros((16, 16))
    strengths[~np.eye(16, dtype=bool)] = test.mean
    assert link_auc(strengths, simulation.links_before) > 0.99
