"""The GPU path against the CPU's answers, on the stand-in and on a real GPU if there is one."""

import numpy as np
import pytest

from rtbci.connectivity.fit.ridge import RidgeFit
from rtbci.connectivity.measures.inverse import invert
from rtbci.connectivity.measures.modelled import model_measures
from rtbci.connectivity.settings import DEFAULT_BANDS
from rtbci.connectivity.trial import difference
from rtbci.signal.bands import Bands
from rtbci.simulate.network import simulate_network
from tools.gpu import checks

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("n_channels", "settings"), [(1, {}), (19, {}), (133, {"nfft": 100})])
def test_each_measure_is_the_cpus_on_the_same_window(gpu, n_channels, settings):
    differences = checks.differences_on_one_window(n_channels, **settings)
    assert len(differences) == 16 and max(differences.values()) < 1e-3, differences


@pytest.mark.parametrize("n_channels", [32, 168], ids=["Givens QR", "running products"])
def test_planted_links_score_as_on_the_cpu_after_a_bad_channel_an_artifact_and_a_gap(gpu, n_channels):
    on_cpu, on_gpu = checks.aucs_after_a_troubled_minute(n_channels)
    assert on_cpu > 0.9 and abs(on_gpu - on_cpu) < 0.005


@pytest.mark.parametrize(
    "settings",
    [
        {"measures": checks.ALL_MEASURES, "nfft": 64},
        {"components": 5},
        {"space": "sensors", "band_windows_s": {"theta": 4, "beta": 1}, "publish": ["*:E2->*", "beta:*->E4"]},
        {"space": "sensors", "measures": ["wpli", "trgc"]},
        {"freeze": ["unmixing", "order"], "freeze_after_s": 15},
        {"preset": "published", "space": "sensors", "measures": ["gpdc", "power", "significance"], "nfft": 64},
    ],
    ids=["all measures", "components", "windows", "no model", "frozen", "published"],
)
def test_every_row_of_a_troubled_run_is_the_cpus(gpu, settings):
    simulation, samples, times = checks.troubled_minute(10, seed=1)
    cpu, found = checks.on_both_devices(simulation.ch_names, samples, times, hop_s=0.5, **settings)
    for name, block in cpu.items():
        np.testing.assert_array_equal(found[name].valid, block.valid)
        assert difference(found[name].values[block.valid], block.values[block.valid]) < 5e-3, name


def test_sources_from_one_window_alone_find_the_planted_links(gpu):
    simulation = simulate_network(6, 6, seed=1)
    both = checks.on_both_devices(simulation.ch_names, simulation.samples, memory_s=2, order=3)
    cpu, found = (blocks["pdc"].values.mean(axis=0) for blocks in both)
    assert np.corrcoef(cpu, found)[0, 1] > 0.999


@pytest.mark.parametrize(("n_nodes", "delta"), [(6, 3), (40, 3), (40, 2000)])
def test_the_fit_and_its_score_in_both_forms_and_precisions(gpu, n_nodes, delta):
    samples = simulate_network(n_nodes, 1).samples
    rows, unseen = np.delete(np.arange(4, 150), range(50, 60)), np.delete(np.arange(150, 256), 30)
    expected, found = RidgeFit(samples, rows, 4, delta), RidgeFit(gpu.upload(samples), rows, 4, delta)
    np.testing.assert_allclose(gpu.download(found.weights), expected.weights, atol=1e-5)
    assert found.score(gpu.upload(samples), unseen) == pytest.approx(expected.score(samples, unseen), rel=1e-3)
    assert found.degrees_of_freedom() == pytest.approx(expected.degrees_of_freedom(), rel=1e-3)


def test_a_matrix_that_is_not_positive_definite_is_noticed(gpu):
    assert gpu.cholesky(gpu.upload(np.array([[1.0, 2.0], [2.0, 1.0]]))) is None


def test_an_inverse_by_halves_falls_back_where_a_half_is_singular(gpu):
    matrices = np.stack([2 * np.eye(130), np.eye(130)[::-1]]).astype(np.complex64)
    np.testing.assert_allclose(gpu.download(invert(gpu.upload(matrices))), np.linalg.inv(matrices), atol=1e-6)


@pytest.mark.parametrize("name", ["pdc", "dtf", "ffdtf"])
def test_a_measure_that_needs_no_noise_does_not_ask_for_it(gpu, name):
    coefs = gpu.upload(np.full((2, 3, 3), 0.1))
    assert name in model_measures(coefs, lambda: 1 / 0, Bands(DEFAULT_BANDS, 256, 64), [name])


def test_the_checks_and_the_maps_can_be_read_from_the_gpu(gpu):
    simulation = simulate_network(8, 12)
    cpu, found = pipelines = [checks.make_pipeline(name, simulation.ch_names) for name in ("cpu", "cuda")]
    for pipeline in pipelines:
        pipeline.process(simulation.samples)
    np.testing.assert_allclose(found.patterns, cpu.patterns, atol=0.01)
    assert found.model_checks().spectral_radius == pytest.approx(cpu.model_checks().spectral_radius, abs=1e-3)


def test_a_hop_uploads_its_new_samples_and_downloads_its_row(stand_in):
    """But for a few indices, and the copy of the sources that the CPU would take over from."""
    size = 168
    simulation = simulate_network(size, 26)
    pipeline = checks.make_pipeline("cuda", simulation.ch_names, memory_s=16, order=3, publish=["alpha:E1->*"])
    pipeline.process(simulation.samples[: 18 * 256])
    maps = pipeline.patterns
    up, down = [], []
    for hop in simulation.samples[18 * 256 :].reshape(-1, 64, size):
        stand_in.counts.clear()
        assert pipeline.process(hop)["pdc"].values.shape == (1, size)
        up.append(stand_in.counts["bytes up"] - hop.nbytes)
        down.append(stand_in.counts["bytes down"] - 4 * size)
    assert not np.array_equal(pipeline.patterns, maps)  # the ICA was at work
    assert np.median(up) <= 64 and max(up) < 0.2 * hop.nbytes
    assert np.count_nonzero(down) <= 4 and sum(down) == 2 * 4 * maps.nbytes  # twice in 8 s


def test_an_output_waits_for_few_calls_and_for_no_ica(stand_in):
    simulation = simulate_network(109, 8)
    pipeline = checks.make_pipeline("cuda", simulation.ch_names, order=5)
    pipeline.process(simulation.samples[:-64])
    list(pipeline.feed(simulation.samples[-64:], None))
    stand_in.counts.clear()
    stand_in.kernels.clear()
    list(pipeline.hop(pipeline.windows.pop()))
    assert stand_in.counts["calls"] <= 45 and stand_in.counts["waits"] <= 3
    assert "fill_tanh" not in {body.__name__ for body, _ in stand_in.kernels}
