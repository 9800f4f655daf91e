import numpy as np
import pytest
from scipy import signal

from rtbci.connectivity.fit.checks import spectral_radius, whiteness
from rtbci.connectivity.measures.inverse import invert
from rtbci.connectivity.settings import DEFAULT_BANDS
from rtbci.simulate.network import drive, resonator_coefficients, simulate_network
from tests.helpers import matrices, pipeline
from tools.references import SCOT_NAMES, scot_bands, scot_fit

UNTOUCHED = {
    "preprocess.highpass_hz": 0,
    "preprocess.notch_hz": 0,
    "quality.enabled": False,
    "tvar.enabled": False,
    "connectivity.space": "sensors",
}


def test_every_measure_equals_scot():
    simulation = simulate_network(7, 3)
    fixed = {"connectivity.order": 5, "connectivity.delta": 3.0, "connectivity.measures": list(SCOT_NAMES)}
    found = pipeline(UNTOUCHED | fixed, simulation.ch_names, 256).process(simulation.samples)
    model = scot_fit(simulation.samples[-512:], 5, 3.0)
    for name in SCOT_NAMES:
        expected = scot_bands(model, name, 256, DEFAULT_BANDS.values())
        np.testing.assert_allclose(matrices(found[name], 7)[-1], expected, rtol=2e-3, err_msg=name)


@pytest.mark.slow
def test_pdc_still_equals_scot_after_thousands_of_hops():
    simulation = simulate_network(4, 34)
    fixed = {"connectivity.order": 4, "connectivity.delta": 0.12, "connectivity.hop_s": 1 / 64, "connectivity.nfft": 64}
    found = pipeline(UNTOUCHED | fixed, simulation.ch_names, 256).process(simulation.samples)["pdc"]
    assert len(found.times) > 2000
    expected = scot_bands(scot_fit(simulation.samples[-512:], 4, 0.12), "pdc", 256, DEFAULT_BANDS.values(), 64)
    np.testing.assert_allclose(matrices(found, 4)[-1], expected, atol=1e-5)


def test_a_chain_shows_its_indirect_link_in_dtf_only():
    coefs = np.array([[[0.5, 0, 0], [0.6, 0.5, 0], [0, 0.6, 0.5]]])
    samples = drive(coefs, 10 * np.random.default_rng(0).standard_normal((256 * 30, 3)))
    long = {"connectivity.window_s": 30, "connectivity.order": 2, "connectivity.measures": ["pdc", "ddtf", "dtf"]}
    found = pipeline(UNTOUCHED | long | {"connectivity.delta": 0}, ["a", "b", "c"], 256).process(samples)
    for name, expected in (("pdc", {"a->b", "b->c"}), ("ddtf", {"a->b", "b->c"}), ("dtf", {"a->b", "b->c", "a->c"})):
        values = dict(zip(found[name].labels, found[name].values[0], strict=True))
        links = {label[6:]: value for label, value in values.items() if label[:6] == "alpha:" and label[6] != label[-1]}
        assert {link for link, value in links.items() if value > 0.15 * max(links.values())} == expected


def test_band_power_equals_welch_and_flows_sum_the_pdc():
    simulation = simulate_network(5, 60)
    long = {"connectivity.window_s": 60, "connectivity.order": 6, "connectivity.delta": 0}
    measures = {"connectivity.measures": ["power", "pdc", "inflow", "outflow"]}
    found = pipeline(UNTOUCHED | long | measures, simulation.ch_names, 256).process(simulation.samples)
    freqs, density = signal.welch(simulation.samples, 256, nperseg=1024, axis=0)
    assert found["power"].labels[15] == "beta:E1"
    np.testing.assert_allclose(
        found["power"].values[0, 15:20], density[(freqs >= 12) & (freqs < 30)].mean(axis=0), rtol=0.06
    )
    value = {name: dict(zip(block.labels, block.values[0], strict=True)) for name, block in found.items()}
    others = ["E1", "E3", "E4", "E5"]
    assert value["outflow"]["alpha:E2"] == pytest.approx(sum(value["pdc"][f"alpha:E2->{n}"] for n in others), rel=1e-5)
    assert value["inflow"]["alpha:E2"] == pytest.approx(sum(value["pdc"][f"alpha:{n}->E2"] for n in others), rel=1e-5)


@pytest.mark.parametrize("size", [1, 5, 19, 130, 257])
def test_inverses_equal_numpy(size):
    rng = np.random.default_rng(size)
    batch = (rng.standard_normal((3, size, size)) + 1j * rng.standard_normal((3, size, size))).astype(np.complex64)
    batch[:, 0, 0] *= size == 1  # so that it has to pivot
    expected = np.linalg.inv(batch)
    np.testing.assert_allclose(invert(batch), expected, atol=1e-3 * np.abs(expected).max())


@pytest.mark.parametrize("size", [4, 60])
@pytest.mark.parametrize("growth", [1.0, 1.25])
def test_spectral_radius_finds_the_planted_pole(size, growth):
    coefs = resonator_coefficients(size, 256, np.random.default_rng(0)) * growth ** np.arange(1, 4)[:, None, None]
    assert spectral_radius(coefs) == pytest.approx(np.sqrt(-coefs[1].min()), rel=0.005)


def test_whiteness_tells_white_from_coloured():
    noise = np.random.default_rng(0).standard_normal((513, 400))
    assert whiteness(noise, 0) == pytest.approx(0.95, abs=0.04)
    assert whiteness(noise[1:] + 0.5 * noise[:-1], 0) == 0
