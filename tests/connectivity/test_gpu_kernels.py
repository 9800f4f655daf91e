"""Each GPU kernel, as the product launches it: free of races, and accepted by NVIDIA's compiler."""

import importlib
import pkgutil
import subprocess
import sys

import pytest
from numba.extending import is_jitted

from rtbci.connectivity import kernels
from rtbci.connectivity.devices import cuda
from rtbci.connectivity.trial import difference
from rtbci.simulate.network import simulate_network
from tools.gpu import checks

pytestmark = pytest.mark.slow


def names_of_grid_kernels():
    modules = [
        importlib.import_module(f"{kernels.__name__}.{one.name}") for one in pkgutil.iter_modules(kernels.__path__)
    ]
    jitted = [one for module in modules for one in vars(module).values() if is_jitted(one)]
    return {one.__name__ for one in jitted if "gridsize" in one.py_func.__code__.co_names}


@pytest.mark.parametrize("max_grid_side", [512, 16], ids=["a_thread_for_each", "threads_that_take_turns"])
def test_every_kernel_gives_the_cpus_answer_with_no_race_and_compiles(stand_in, monkeypatch, max_grid_side):
    from tools.gpu.host_kernels import compile_with_nvrtc

    monkeypatch.setattr(cuda, "_MAX_GRID_SIDE", max_grid_side)
    stand_in.checks_races = True
    simulation = simulate_network(37, 2.5)
    for measures in (checks.ALL_MEASURES, ["pdc"]):  # in double and in single precision
        settings = {"measures": measures, "order": 4, "window_s": 0.5, "hop_s": 0.25, "nfft": 64, "delta": 5}
        cpu, found = checks.on_both_devices(simulation.ch_names, simulation.samples, **settings)
        for name in measures:
            assert difference(found[name].values, cpu[name].values) < 1e-3, name
    assert {body.__name__ for body, _ in stand_in.kernels} == names_of_grid_kernels()
    architecture = 90 if max_grid_side == 512 else 75
    for body, types in stand_in.kernels:
        assert compile_with_nvrtc(body, types, architecture).startswith(b"\x7fELF"), body.__name__


def test_the_stand_in_notices_a_race_and_an_index_out_of_bounds(stand_in, monkeypatch):
    from rtbci.connectivity.kernels.portable import portable_rawkernel

    gpu = cuda.first_gpu()
    stand_in.checks_races = True
    with pytest.raises(RuntimeError, match="Two threads"):
        gpu.launch(portable_rawkernel(add_one), 4, 4, gpu.xp.zeros(3), 2)
    with pytest.raises(IndexError, match="outside"):
        gpu.launch(portable_rawkernel(add_one), 4, 4, gpu.xp.zeros(3), 3)


def add_one(values, index):
    values[index] += 1


def test_the_tool_for_a_real_gpu_runs_through(stand_in):
    done = subprocess.run([sys.executable, "-m", "tools.gpu", "--stand-in"], capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.count("| met |") == 3, done.stdout + done.stderr
