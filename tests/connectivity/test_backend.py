"""Choosing a GPU, giving it up, and saying why."""

import numpy as np
import pytest

import rtbci
from rtbci.connectivity import trial
from rtbci.connectivity.backend import Backend
from rtbci.connectivity.devices import CPU, cuda, driver
from rtbci.connectivity.devices.driver import Installation
from rtbci.connectivity.settings import ConnectivitySettings
from rtbci.service.diagnosis import check_gpu
from rtbci.signal.bands import Bands
from rtbci.signal.events import LaneFailed
from rtbci.simulate.network import link_auc, simulate_network
from tests.helpers import NAMES, assert_finite, matrices
from tools.gpu.checks import make_pipeline, section

BANDS = Bands({"alpha": (8, 12)}, 256, 64)


def backend(n_channels, name="auto", is_live=False):
    return Backend(ConnectivitySettings(backend=name, nfft=64), n_channels, BANDS, is_live)


def with_times(monkeypatch, cpu_s, gpu_s):
    """Each device's hops take these times, as functions of the size. Returns the sizes that the CPU was tried on."""
    hops, tried = trial._hops, []

    def timed_hops(device, settings, size, bands):
        if device is CPU:
            tried.append(size)
        return ((rows, (cpu_s if device is CPU else gpu_s)(size)) for rows, _ in hops(device, settings, size, bands))

    monkeypatch.setattr(trial, "_hops", timed_hops)
    return tried


@pytest.mark.parametrize(("n_channels", "expected"), [(19, "cpu"), (109, "cuda")])
def test_auto_takes_the_device_that_gets_the_rows_out_sooner(stand_in, monkeypatch, n_channels, expected):
    with_times(monkeypatch, lambda size: 4e-5 * size, lambda size: 2.4e-3)
    chosen = backend(n_channels)
    assert chosen.device.name == expected and not chosen.problems
    assert ("CPU is faster" in str(chosen.why_no_gpu)) == (expected == "cpu")


def test_a_slow_cpu_is_not_tried_at_full_size(stand_in, monkeypatch):
    tried = with_times(monkeypatch, lambda size: (size / 256) ** 3, lambda size: 0.1)
    assert backend(300).device.name == "cuda" and tried == [64, 128]


def test_a_gpu_that_disagrees_is_not_used(stand_in):
    stand_in.gain = 1.01
    chosen = backend(6)
    assert chosen.device is CPU and "differs from the CPU's" in chosen.problems[0].text
    with pytest.raises(rtbci.RtbciError, match="differs from the CPU's"):
        backend(6, "cuda")


@pytest.mark.slow
@pytest.mark.parametrize("gain", [1.0, 1.01])
def test_the_doctor_checks_every_measure(stand_in, monkeypatch, gain):
    monkeypatch.setattr("rtbci.service.diagnosis._DENSE_CAP", 6)
    stand_in.gain = gain
    is_fine, text = next(check_gpu(rtbci.load_config()))
    assert is_fine == (gain == 1) and ("ms against the CPU's" if is_fine else "differs from the CPU's") in text


@pytest.mark.parametrize(
    ("driver_cuda", "packages", "advice", "is_a_problem"),
    [
        (None, (), "No NVIDIA driver", False),
        (11, ("cupy-cuda12x",), "Update it", True),
        (12, (), '".[gpu]"', False),
        (13, (), '".[gpu-cuda13]"', False),
        (14, (), '".[gpu-cuda13]"', False),
        (12, ("cupy-cuda13x",), '`pip uninstall cupy-cuda13x`. In rtbci\'s folder, run `pip install ".[gpu]"', True),
        (13, ("cupy-cuda12x", "cupy-cuda13x"), "pip uninstall cupy-cuda12x cupy-cuda13x", True),
        (13, ("cupy-cuda12x",), 'library is missing. In rtbci\'s folder, run `pip install ".[gpu]"', True),
    ],
)
def test_the_advice_fits_the_driver_and_the_cupy(monkeypatch, driver_cuda, packages, advice, is_a_problem):
    def lacks_cublas():
        raise ImportError("libcublas.so.12")

    monkeypatch.setattr(driver, "find_installation", lambda: Installation(driver_cuda, packages))
    monkeypatch.setattr(cuda, "first_gpu", lacks_cublas)
    pipeline = make_pipeline("auto", NAMES)
    assert advice in section(pipeline)["why_no_gpu"]
    assert any(advice in problem for problem in pipeline.problems) == is_a_problem
    assert advice in next(check_gpu(pipeline.config))[1]
    with pytest.raises(rtbci.RtbciError, match="no GPU is usable"):
        make_pipeline("cuda", NAMES)


def test_more_than_512_nodes_need_a_gpu():
    with pytest.raises(rtbci.RtbciError, match="Without a GPU, connectivity takes 512 nodes, not 513"):
        backend(513, "cpu")


@pytest.mark.slow
def test_a_gpu_takes_1024_nodes(stand_in, monkeypatch):
    monkeypatch.setattr(trial, "_TIMED_HOPS", 1)
    simulation = simulate_network(1024, 2)
    pipeline = make_pipeline("auto", simulation.ch_names, bands={"alpha": [8, 12]}, nfft=64, publish=["alpha:E1->*"])
    pdc = pipeline.process(simulation.samples)["pdc"].values
    assert section(pipeline)["backend"] == "cuda" and pdc.shape == (1, 1024)
    assert np.sum(pdc**2) == pytest.approx(1, abs=0.01)  # as a source's PDC does, over its sinks


@pytest.mark.slow
@pytest.mark.parametrize("rotated_nodes", [160, 0], ids=["Givens QR", "running products"])
def test_wherever_a_gpu_fails_the_cpu_takes_over_and_no_hop_is_lost(stand_in, monkeypatch, rotated_nodes):
    """It fails for good at one call after another, from its first hop on and through a change of channels."""
    monkeypatch.setattr("rtbci.connectivity.models.source.MAX_ROTATED_NODES", rotated_nodes)
    monkeypatch.setattr("rtbci.connectivity.backend.try_gpu", lambda *_: None)
    simulation = simulate_network(6, 7, seed=1)
    samples = simulation.samples.copy()
    samples[3 * 256 :, 2] = 0

    def run(calls_until_error):
        stand_in.reset()
        pipeline = make_pipeline("cuda", simulation.ch_names, nfft=64, order=3, hop_s=0.5)
        stand_in.counts.clear()
        stand_in.error = RuntimeError("cudaErrorIllegalAddress")
        stand_in.calls_until_error = calls_until_error
        return pipeline, pipeline.process(samples)["pdc"]

    run(np.inf)  # the first run also uploads the tables
    expected = run(np.inf)[1]
    for calls in range(0, stand_in.counts["calls"], 41):
        pipeline, found = run(calls)
        np.testing.assert_array_equal(found.times, expected.times)
        assert np.corrcoef(found.values[-1], expected.values[-1])[0, 1] > 0.98, calls
        assert section(pipeline)["backend"] == "cpu" and "cudaErrorIllegalAddress" in " ".join(pipeline.problems)


@pytest.mark.slow
def test_frozen_sources_survive_a_gpu_that_runs_out_of_memory(stand_in):
    simulation = simulate_network(12, 16, seed=2)
    pipeline = make_pipeline("cuda", simulation.ch_names, freeze=["order", "delta", "unmixing"], freeze_after_s=9)
    pipeline.process(simulation.samples[: 12 * 256])
    unmixing, before = pipeline.unmixing, section(pipeline)
    stand_in.error = MemoryError("Out of memory allocating 512 bytes")
    pdc = matrices(pipeline.process(simulation.samples[12 * 256 :])["pdc"], 12)
    after = section(pipeline)
    np.testing.assert_array_equal(pipeline.unmixing, unmixing)
    assert (after["order"], after["delta"]) == (before["order"], before["delta"])
    assert (before["device"], after["device"]) == ("stand-in for a GPU", "CPU")
    assert "Close other programs that use the GPU" in after["why_no_gpu"]
    assert len(pdc) == 16 and link_auc(pdc[:, 5].mean(axis=0), simulation.links_before) > 0.95

    stand_in.reset()
    pipeline.send(LaneFailed())
    pipeline.process(simulation.samples[:512])
    assert not stand_in.counts  # a restart does not try it again


def test_rows_that_are_not_finite_are_computed_again_by_the_cpu(stand_in, monkeypatch):
    simulation = simulate_network(6, 3)
    pipeline = make_pipeline("cuda", simulation.ch_names, order=3)
    gpu = cuda.first_gpu()
    monkeypatch.setattr(type(gpu), "solve_lower", lambda self, lower, right, transposed=False: right * np.nan)
    found = pipeline.process(simulation.samples)
    assert_finite(found)
    assert found["pdc"].values.all() and "not finite" in section(pipeline)["why_no_gpu"]


@pytest.mark.slow
def test_a_live_run_has_launched_every_kernel_before_its_first_hop(stand_in):
    backend(168, "cuda", is_live=True)
    rehearsed = set(stand_in.kernels)
    simulation = simulate_network(168, 12)
    make_pipeline("cuda", simulation.ch_names, nfft=64).process(simulation.samples)
    assert stand_in.kernels == rehearsed
