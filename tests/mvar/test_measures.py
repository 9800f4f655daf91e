import array_api_strict as strict
import numpy as np
import pytest
from scipy import signal

import rtbci
from rtbci.live.diagnosis import check_gpu
from rtbci.mvar import backend
from rtbci.mvar.checks import spectral_radius, whiteness
from rtbci.mvar.inverse import invert
from rtbci.mvar.settings import DEFAULT_BANDS
from rtbci.mvar.spectra import Device, band_measures
from rtbci.signal.bands import Bands
from rtbci.simulate.network import drive, resonator_coefficients, simulate_network
from tests.helpers import SMALL, assert_finite, eeg, matrices, pipeline
from tools.references import SCOT_NAMES, scot_bands, scot_fit

UNTOUCHED = {
    "preprocess.highpass_hz": 0,
    "preprocess.notch_hz": 0,
    "quality.enabled": False,
    "tvar.enabled": False,
    "connectivity.space": "sensors",
}
ALL = [*SCOT_NAMES, "power"]
BANDS = Bands(DEFAULT_BANDS, 256, 100)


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


@pytest.mark.parametrize("size", [1, 5, 19, 130])
def test_inverses_equal_numpy(size):
    rng = np.random.default_rng(size)
    batch = (rng.standard_normal((3, size, size)) + 1j * rng.standard_normal((3, size, size))).astype(np.complex64)
    batch[:, 0, 0] *= size == 1  # so that it has to pivot
    expected = np.linalg.inv(batch)
    np.testing.assert_allclose(invert(batch), expected, atol=1e-3 * np.abs(expected).max())


def second_device(transfers=None):
    """A device whose arrays refuse to mix with the host's."""
    transfers = [] if transfers is None else transfers

    def upload(array):
        transfers.append("up")
        return strict.asarray(array, device=strict.Device("device1"))

    def download(array):
        transfers.append("down")
        return np.asarray(array.to_device(strict.Device("CPU_DEVICE")))

    return Device(strict, upload, download, strict.linalg.inv, values_at_once=1000)


def real_gpu():
    try:
        return backend.cuda_device()
    except Exception:
        pytest.skip("needs CuPy and a GPU")


@pytest.mark.parametrize("make_device", [second_device, real_gpu])
def test_the_gpu_code_equals_the_cpu_kernels(make_device):
    rng = np.random.default_rng(0)
    coefs, noise = 0.1 * rng.standard_normal((5, 9, 9)), np.cov(rng.standard_normal((9, 30)))
    found = band_measures(make_device(), coefs, noise, BANDS, ALL)
    for name, expected in backend.cpu_measures(coefs, lambda: noise, BANDS, ALL).items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-3, err_msg=name)


def test_a_hop_is_one_upload_and_one_download():
    transfers = []
    band_measures(second_device(transfers), np.zeros((2, 9, 9)), np.eye(9), BANDS, ALL)
    assert transfers == ["up", "down"]


def test_a_gpu_must_agree_and_be_faster(monkeypatch):
    honest = second_device()
    wrong = Device(strict, honest.upload, lambda array: 1.1 * honest.download(array), honest.invert, 1000)
    monkeypatch.setattr(backend, "cuda_device", lambda: wrong)
    assert backend.Backend("auto", 6, BANDS, ["pdc"]).name == "cpu"
    with pytest.raises(rtbci.RtbciError, match="differs"):
        backend.Backend("cuda", 6, BANDS, ["pdc"])
    monkeypatch.setattr(backend, "cuda_device", lambda: honest)
    for ticks, expected in (([0, 5, 6], "cuda"), ([0, 1, 6], "cpu")):
        monkeypatch.setattr(backend, "perf_counter", iter(ticks * 2).__next__)
        assert backend.Backend("auto", 6, BANDS, ["pdc"]).name == expected


@pytest.mark.parametrize(
    ("error", "is_a_problem"),
    [(ModuleNotFoundError("No module named 'cupy'", name="cupy"), False), (ImportError("libcublas.so.12"), True)],
)
def test_the_status_and_the_doctor_say_why_no_gpu_is_used(monkeypatch, error, is_a_problem):
    def fail():
        raise error

    monkeypatch.setattr(backend, "cuda_device", fail)
    made, cause = pipeline(SMALL), "libcublas" if is_a_problem else "CuPy is not installed"
    assert cause in made.status("connectivity").sections["connectivity"]["why_no_gpu"]
    assert any(cause in problem for problem in made.problems) == is_a_problem
    assert cause in next(check_gpu(made.config))[1]


def test_the_cpu_takes_over_from_a_failing_gpu(monkeypatch):
    honest, is_broken = second_device(), []

    def upload(array):
        if is_broken:
            raise MemoryError("out of memory")
        return honest.upload(array)

    monkeypatch.setattr(backend, "cuda_device", lambda: Device(strict, upload, honest.download, honest.invert, 10**5))
    made = pipeline({**SMALL, "connectivity.backend": "cuda"})
    made.process(eeg(3))
    assert made.stages["connectivity"].backend.name == "cuda"
    is_broken.append(True)
    assert_finite(made.process(eeg(1, seed=1)))
    assert made.stages["connectivity"].backend.name == "cpu"
    assert any("out of memory" in problem for problem in made.problems)


def test_asking_for_a_missing_gpu_says_what_to_install(monkeypatch):
    monkeypatch.setitem(__import__("sys").modules, "cupy", None)
    with pytest.raises(rtbci.RtbciError, match=r"pip install \".\[gpu\]\""):
        pipeline({"connectivity.backend": "cuda"})


@pytest.mark.parametrize("size", [4, 60])
@pytest.mark.parametrize("growth", [1.0, 1.25])
def test_spectral_radius_finds_the_planted_pole(size, growth):
    coefs = resonator_coefficients(size, 256, np.random.default_rng(0)) * growth ** np.arange(1, 4)[:, None, None]
    assert spectral_radius(coefs) == pytest.approx(np.sqrt(-coefs[1].min()), rel=0.005)


def test_whiteness_tells_white_from_coloured():
    noise = np.random.default_rng(0).standard_normal((513, 400))
    assert whiteness(noise, 0) == pytest.approx(0.95, abs=0.04)
    assert whiteness(noise[1:] + 0.5 * noise[:-1], 0) == 0
