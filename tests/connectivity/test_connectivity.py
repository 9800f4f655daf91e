import numpy as np
import pytest

import rtbci
from rtbci.simulate.network import link_auc, simulate_network
from tests.helpers import SMALL, between, eeg, matrices, pipeline
from tools.accuracy.cases import unconnected, zero_phase_band_pass

LIGHT = {"tvar.enabled": False, "connectivity.nfft": 64}


def run(simulation, overrides=None, preset="default"):
    made = pipeline(LIGHT | (overrides or {}), simulation.ch_names, simulation.sfreq, preset)
    return made, made.process(simulation.samples)


@pytest.mark.slow
def test_109_channels_find_the_links_before_and_after_a_switch():
    simulation = simulate_network(109, 34.5, switch_s=32, seed=7)
    made, found = run(simulation)
    pdc = matrices(found["pdc"], 109)[:, 5]
    assert link_auc(pdc[found["pdc"].times < 32][-1], simulation.links_before) >= 0.95
    assert link_auc(pdc[-1], simulation.links_after) >= 0.95
    assert (np.abs(made.unmixing @ simulation.mixing).argmax(axis=1) == np.arange(109)).all()
    assert ((made.unmixing @ simulation.mixing).diagonal() > 0).all()


def test_the_published_recipe_works_with_few_channels():
    simulation = simulate_network(8, 8, seed=1)
    _, found = run(simulation, {"connectivity.order": 3, "connectivity.delta": 0.12}, "published")
    assert link_auc(matrices(found["pdc"], 8)[-8:, 5].mean(axis=0), simulation.links_before) > 0.95


def test_a_low_pass_upstream_is_noticed_and_made_up_for():
    simulation = zero_phase_band_pass(simulate_network(12, 20, seed=1), None)
    made, found = run(simulation)
    assert any("low-passed" in problem for problem in made.problems)
    assert link_auc(matrices(found["pdc"], 12)[-8:, 5].mean(axis=0), simulation.links_before) > 0.9


def test_publish_gives_exactly_the_named_links():
    samples = eeg(3)
    whole = pipeline(SMALL).process(samples)["pdc"]
    found = pipeline({**SMALL, "connectivity.publish": ["alpha:c3 -> C4", "theta:O*->Cz"]}).process(samples)["pdc"]
    assert found.labels == ["theta:O1->Cz", "theta:O2->Cz", "alpha:C3->C4"]
    np.testing.assert_array_equal(found.values, whole.values[:, [whole.labels.index(name) for name in found.labels]])
    for wrong, message in (("alpha:C3", "band:source->sink"), ("alfa:C3->C4", "'alpha'"), ("alpha:C9->C4", "Fp1, Fp2")):
        with pytest.raises(rtbci.RtbciError, match=message):
            pipeline({"connectivity.publish": [wrong]})


def test_components_find_few_sources_under_many_channels():
    simulation, rng = simulate_network(6, 40, seed=2), np.random.default_rng(0)
    mixing = 10 / (1 + (np.arange(24)[:, None] - np.arange(2, 24, 4)) ** 2 / 6)
    samples = simulation.sources @ mixing.T + 0.3 * rng.standard_normal((10240, 24))
    made = pipeline(LIGHT | {"connectivity.components": 6}, [f"E{i}" for i in range(24)], 256)
    found = made.process(samples)["pdc"]
    assert found.labels[1] == "delta:S2->S1"
    assert made.unmixing.shape == made.patterns.shape == (6, 24)
    assert made.nearest_electrodes == [f"E{i}" for i in range(2, 24, 4)]
    np.testing.assert_allclose(made.patterns, mixing.T, atol=1.0)
    assert link_auc(matrices(found, 6)[-8:, 5].mean(axis=0), simulation.links_before) > 0.95


@pytest.mark.parametrize("how", ["setting", "call"])
@pytest.mark.parametrize("preset", ["default", "published"])
def test_frozen_parts_stay_put_and_thaw(how, preset):
    setting = {"connectivity.freeze": ["order", "delta", "unmixing"], "connectivity.freeze_after_s": 5}
    made = pipeline(LIGHT | (setting if how == "setting" else {}), sfreq=256, preset=preset)
    stage = made.stages["connectivity"]
    made.process(simulate_network(8, 6, seed=1).samples)
    if how == "call":
        made.freeze()
    other = simulate_network(8, 12, seed=2).samples
    made.process(other[:64])
    order, delta, unmixing = stage.models.order, stage.models.window_model.delta, made.unmixing
    made.process(other[64:2000])
    assert (stage.models.order, stage.models.window_model.delta) == (order, delta)
    np.testing.assert_array_equal(made.unmixing, unmixing)
    made.freeze([])
    made.process(other[2000:])
    assert stage.models.window_model.delta != delta
    assert not np.allclose(made.unmixing, unmixing)


def test_each_band_can_have_its_own_window():
    samples, fixed = eeg(12), {**SMALL, "connectivity.space": "sensors", "connectivity.delta": 5}
    mixed = pipeline(fixed | {"connectivity.band_windows_s": {"delta": 10, "beta": 1}}).process(samples)["pdc"]
    assert mixed.times[0] == 1.996
    for band, window_s in ((0, 10), (2, 2), (3, 1)):
        alone = pipeline(fixed | {"connectivity.window_s": window_s}).process(samples)["pdc"]
        np.testing.assert_allclose(matrices(mixed, 8)[-1, band], matrices(alone, 8)[-1, band], atol=1e-6)


@pytest.mark.slow
def test_significance_finds_planted_links_and_holds_its_rate():
    overrides = {"connectivity.measures": ["significance"], "connectivity.hop_s": 4, "connectivity.window_s": 8}
    simulation = simulate_network(10, 120, seed=5)
    found = run(simulation, overrides)[1]["significance"]
    accepted = between(found, 40, 120).reshape(-1, 6, 10, 10)[:, 5] <= 0.05
    assert accepted[:, simulation.links_before].mean() > 0.8
    assert (accepted & ~simulation.links_before).sum() / accepted.sum() < 0.05
    false_alarms = []
    for seed in range(4):
        null = run(unconnected(simulation, np.random.default_rng(seed)), overrides)[1]["significance"]
        false_alarms.append((null.values <= 0.05).any(axis=1).mean())
    assert np.mean(false_alarms) <= 0.05


def test_checks_pass_a_good_model():
    made, _ = run(simulate_network(8, 30, seed=1), {"connectivity.memory_s": 15})
    checks = made.model_checks()
    assert checks.stable and not checks.problems()
    assert checks.whiteness >= 0.75
    shrunk = run(simulate_network(8, 5, seed=1), {"connectivity.delta": 1e4})[0].model_checks()
    assert shrunk.whiteness == 0 and checks.percent_consistency > 1.5 * shrunk.percent_consistency
    assert checks.samples_per_parameter == pytest.approx(509 / 24, rel=0.05)
    assert checks.held_out_error < 0.1
    assert min(checks.pattern_steadiness.values()) > 0.98


def test_checks_name_a_starved_model_and_an_unstable_one():
    fixed = {"connectivity.space": "sensors", "connectivity.delta": 0.01, "connectivity.order": 12}
    made, _ = run(simulate_network(40, 3), fixed)
    assert any("starved" in problem.text for problem in made.model_checks().problems())

    made = pipeline(fixed | {"connectivity.order": 1, "quality.enabled": False, "preprocess.highpass_hz": 0})
    made.process(eeg(2) + 1.02 ** np.arange(500)[:, None])
    checks = made.model_checks()
    assert not checks.stable
    assert any("unstable" in problem.text for problem in checks.problems())
