"""An arrow is a tested direction."""

import numpy as np
import pytest

import rtbci
from rtbci.io.files import Recording
from rtbci.offline.report import figures, links
from rtbci.offline.report.summary import summarise
from rtbci.signal.channels.labels import standard_name
from rtbci.simulate.head import Head, plant, unconnected_brain
from rtbci.simulate.network import simulate_network
from tests.helpers import STANDARD_19, pipeline
from tools.decoding.recordings import recording
from tools.findings import PAIR, live_arrows

pytestmark = pytest.mark.slow


def brain_with(change, seconds=40, seed=0):
    head = Head(STANDARD_19, seed=seed)
    brain = unconnected_brain(head, seconds, sfreq=128, seed=seed)
    return plant(brain, 128, head, PAIR, change, seed=seed, is_on=np.ones(len(brain), bool)).samples


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_first_arrow_is_the_planted_link_and_turns_with_time(seed):
    samples = brain_with("link", seed=seed)
    for given, expected in ((samples, PAIR), (samples[::-1], PAIR[::-1])):
        for drawn in live_arrows(given, STANDARD_19, 128, (10, 30)):
            assert drawn[0] == expected and expected[::-1] not in drawn
    assert live_arrows(brain_with("shared", seed=seed), STANDARD_19, 128, (10, 30)) == [[], []]


def test_a_link_planted_in_real_eeg_of_64_channels(data):
    run = recording(1, 4)
    samples, head = run.samples[: 45 * 160], Head([standard_name(name) for name in run.ch_names], seed=1)
    planted = plant(samples, 160, head, PAIR, seed=1, is_on=np.ones(len(samples), bool))
    (drawn,) = live_arrows(planted.samples, head.ch_names, 160, [10])
    assert drawn[0] == PAIR and PAIR[::-1] not in drawn


def test_a_constant_link_between_regions_passes_most_of_the_time_and_too_little_data_is_told():
    made, samples = pipeline({"tvar.enabled": False}, STANDARD_19, 128, "regions"), brain_with("link", 50)
    found = []
    for second in np.split(samples, 50):
        made.process(second)
        found.append(made.status("connectivity").facts["test_arrows"]("alpha", 10).arrows)
    nodes = made.status("connectivity").facts["links"].nodes
    assert found[:4] == [None] * 4
    drawn = [{(nodes[one.source], nodes[one.sink]) for one in arrows} for arrows in found[5:]]
    assert np.mean([("parietal-right", "frontal-left") in own for own in drawn]) > 0.75
    assert not any(("frontal-left", "parietal-right") in own for own in drawn)


def test_only_the_span_that_is_shown_counts_and_a_gap_is_no_part_of_it():
    made = pipeline({"tvar.enabled": False, "connectivity.nfft": 64}, STANDARD_19, 128)
    made.process(np.vstack([brain_with("link", 30), brain_with("power", 12)]))
    test = made.status("connectivity").facts["test_arrows"]
    assert test("alpha", 10).arrows == [] and test("alpha", 60).arrows
    made.process(brain_with("link", 3), 100 + np.arange(3 * 128) / 128)
    assert test("alpha", 10).arrows is None


def test_the_default_s_report_draws_the_tested_arrow_and_keeps_the_sign_of_trgc(tmp_path):
    Recording.regular(brain_with("link", 60), STANDARD_19, 128).to_mne().save(tmp_path / "x_raw.fif", verbose="error")
    alpha = {"connectivity.bands": {"alpha": [8, 12]}}
    summary = summarise(tmp_path / "x_raw.fif", rtbci.load_config("default", alpha), {})
    words = links.arrows(summary).axes[0].texts[-1].get_text()
    assert words.startswith("P4 → F3") and "F3 → P4" not in words
    signed = rtbci.load_config("default", alpha | {"connectivity.measures": ["trgc"]})
    image = figures.connectivity(summarise(tmp_path / "x_raw.fif", signed, {})).axes[0].images[0]
    assert image.norm.vmin == image.get_array().min() < -0.2


@pytest.mark.parametrize(("n_channels", "is_valid"), [(64, False), (12, True)])
def test_a_recipe_that_fits_noise_marks_no_row_valid_and_draws_no_arrow(n_channels, is_valid):
    names = [f"E{i}" for i in range(n_channels)]
    made = pipeline({"tvar.enabled": False, "connectivity.nfft": 64}, names, 256, "published")
    samples = simulate_network(n_channels, 4).samples
    assert made.process(samples)["pdc"].valid.any() == is_valid
    assert bool(made.status("connectivity").facts["test_arrows"]) == is_valid
