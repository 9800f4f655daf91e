import numpy as np
import pytest
from scipy.stats import false_discovery_control, kstest

from rtbci.connectivity.fit.ridge import RidgeFit
from rtbci.connectivity.measures.names import PAIRWISE, SIGNED
from rtbci.connectivity.measures.pairs import pair_measures
from rtbci.connectivity.measures.significance import false_discovery_levels, lag_p_values
from rtbci.connectivity.settings import DEFAULT_BANDS
from rtbci.signal.bands import Bands
from rtbci.simulate.network import simulate_network
from tests.connectivity.test_measures import UNTOUCHED
from tests.helpers import assert_finite, eeg, pipeline
from tools.references import mne_phase_measures, mne_trgc

BANDS = Bands(DEFAULT_BANDS, 256, 100)


def measured(signals, bands=BANDS, names=PAIRWISE, clean=None):
    return pair_measures(signals, np.ones(len(signals), bool) if clean is None else clean, bands, names)


def test_the_phase_measures_equal_mne_connectivity():
    signals, edges = simulate_network(5, 4).samples, {"alpha": (8, 12), "beta": (12, 30)}
    found = measured(signals, Bands(edges, 256, 100))
    for name, expected in mne_phase_measures(signals, 256, edges).items():
        np.testing.assert_allclose(found[name][:, *np.tril_indices(5, -1)], expected, atol=1e-6, err_msg=name)


def test_trgc_equals_mne_connectivity():
    signals = simulate_network(4, 120, sfreq=72, seed=3).sources  # the rate at which beta is modelled
    found = measured(signals, Bands({"beta": (12, 30)}, 72, 100), ["trgc"])["trgc"][0]
    expected = mne_trgc(signals, 72, (12, 30), order=6, epoch_s=4)
    assert np.abs(expected).max() > 0.05
    np.testing.assert_allclose(found[np.tril_indices(4, -1)], expected, atol=0.1 * np.abs(expected).max())


@pytest.mark.parametrize("space", ["sensors", "sources"])
def test_a_signed_measure_is_positive_from_the_node_that_leads(space):
    samples = np.random.default_rng(0).laplace(0, 15, (5000, 3))
    samples[3:, 1] += samples[:-3, 0]
    own = {"connectivity.measures": list(PAIRWISE), "connectivity.space": space, "connectivity.window_s": 16}
    found = pipeline(UNTOUCHED | own, ["C3", "P4", "Oz"]).process(samples)
    for name in PAIRWISE:
        value = dict(zip(found[name].labels, found[name].values[-1], strict=True))
        assert value["beta:C3->P4"] > 2 * abs(value["beta:C3->Oz"]), name
        assert value["beta:P4->C3"] == pytest.approx(value["beta:C3->P4"] * (-1 if name in SIGNED else 1))


def test_trgc_turns_with_time_and_ignores_polarity_and_scale():
    signals = simulate_network(4, 8).sources
    found = measured(signals, names=["trgc"])["trgc"]
    np.testing.assert_allclose(measured(signals * [1, -1, 1e3, 1e-3], names=["trgc"])["trgc"], found, atol=1e-6)
    np.testing.assert_allclose(measured(signals[::-1], names=["trgc"])["trgc"], -found, atol=0.02 * found.max())


def test_what_is_not_clean_does_not_count():
    signals, clean = simulate_network(4, 4).samples, np.arange(1024) // 100 != 5
    found, spoilt = (measured(np.where(clean[:, None], signals, x), clean=clean) for x in (0, 1e4))
    for name in PAIRWISE:
        np.testing.assert_allclose(spoilt[name], found[name], atol=1e-6, err_msg=name)


@pytest.mark.parametrize(("window_s", "sfreq"), [(2, 250), (0.1, 250), (0.5, 20)])
def test_copies_zeros_and_tiny_windows_stay_finite_and_show_no_link(window_s, sfreq):
    samples = eeg(3, 1, sfreq) * [1, -2, 0]
    own = {"connectivity.measures": [*PAIRWISE, "significance"], "connectivity.window_s": window_s}
    found = pipeline(UNTOUCHED | own, ["a", "b", "c"], sfreq).process(samples)
    assert_finite(found)
    for name in (*SIGNED, "wpli"):
        assert np.abs(found[name].values).max() < 1e-3, name
    assert found["significance"].values.min() > 0.5


def test_the_lag_test_is_uniform_on_any_mixture():
    rng, alpha = np.random.default_rng(0), Bands({"alpha": (8, 12)}, 256, 100)
    sources = rng.standard_normal((400, 512, 4)).cumsum(axis=1) + rng.standard_normal((400, 512, 4)) * [0, 1, 3, 9]
    mixed = sources @ (1 + 0.3 * rng.standard_normal((4, 2)))
    p_values = [lag_p_values(window, np.ones(512, bool), alpha)[0, 0, 1] for window in mixed]
    assert kstest(p_values, "uniform").statistic < 0.1


def test_the_wald_test_is_the_rise_in_error_without_a_source():
    signals, rows = simulate_network(3, 8).sources, np.arange(3, 2048)
    fit = RidgeFit(signals, rows, 3, 1e-3)
    whole, without = ((f.residuals[:, 0] ** 2).sum() for f in (fit, RidgeFit(signals[:, :2], rows, 3, 1e-3)))
    assert fit.wald()[0, 2] == pytest.approx((without - whole) / whole * len(rows), rel=0.02)


def test_false_discovery_levels_equal_scipy():
    p_values = np.random.default_rng(0).uniform(0, 1.1, (3, 4, 4)).clip(0, 1) ** 4
    np.testing.assert_allclose(false_discovery_levels(p_values, 48).ravel(), false_discovery_control(p_values.ravel()))
