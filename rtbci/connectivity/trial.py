"""Trying a GPU beside the CPU on made-up samples, before a person depends on it."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, one_blas_thread
from rtbci.connectivity.devices import CPU, Device
from rtbci.connectivity.hop import HopModels
from rtbci.connectivity.settings import ConnectivitySettings
from rtbci.signal.bands import Bands

AGREEMENT = 1e-3  # as a share of a measure's largest value
_TYPICAL_ORDER = 5
_FIRST_SIZE = 64  # nodes
_CPU_PATIENCE_S = 0.025  # once a hop takes longer, the CPU is not tried on more nodes
_REST_S = 0.05  # a GPU is slower after a rest than in a loop, and hops come after a rest
_TIMED_HOPS = 3
_TIMING_BUDGET_S = 0.05  # slow hops are timed once
_REHEARSED_CHANNELS = 192  # enough for every path that a dense cap takes
_REHEARSED_HOPS = 12

Rows = dict[str, FloatArray]


@dataclass(frozen=True)
class Trial:
    """The seconds from a hop's samples to its rows on the host, and how far the devices' rows differ."""

    cpu_s: float  # a lower bound, where the CPU was too slow to be tried on all nodes
    gpu_s: float
    difference: float  # the largest, as a share of its measure's largest value


def try_gpu(gpu: Device, settings: ConnectivitySettings, n_nodes: int, bands: Bands) -> Trial:
    """Time both devices on these measures, and raise if they disagree."""
    with one_blas_thread():
        size = min(n_nodes, _FIRST_SIZE)
        expected, cpu_s = _timed(CPU, settings, size, bands, rests=size == n_nodes)
        while size < n_nodes and cpu_s < _CPU_PATIENCE_S:
            size = min(n_nodes, 2 * size)
            expected, cpu_s = _timed(CPU, settings, size, bands, rests=size == n_nodes)
        found, gpu_s = _timed(gpu, settings, n_nodes, bands, rests=True)
        if size < n_nodes:
            found = next(_hops(gpu, settings, size, bands))[0]
    differences = {name: difference(found[name], row) for name, row in expected.items()}
    for name, share in differences.items():
        if not share <= AGREEMENT:
            raise ArithmeticError(f"its {name} differs from the CPU's by {share:.0e}")
    return Trial(cpu_s * (n_nodes / size) ** 2, gpu_s, max(differences.values()))


def difference(found: FloatArray, expected: FloatArray) -> float:
    """The largest difference, as a share of the largest expected value."""
    return float(np.abs(found - expected).max() / (np.abs(expected).max() + 1e-30))


def _timed(device: Device, settings: ConnectivitySettings, size: int, bands: Bands, rests: bool) -> tuple[Rows, float]:
    """The rows of the first hop, which also compiles, and the seconds of a later one."""
    hops = _hops(device, settings, size, bands)
    rows = next(hops)[0]
    seconds: list[float] = []
    while len(seconds) < _TIMED_HOPS and sum(seconds) < _TIMING_BUDGET_S:
        time.sleep(_REST_S if rests else 0)
        seconds.append(next(hops)[1])
    return rows, float(np.median(seconds))


def _hops(device: Device, settings: ConnectivitySettings, size: int, bands: Bands) -> Iterator[tuple[Rows, float]]:
    """The rows and the seconds of one hop after another, with an order and a δ such as a run settles at."""
    length = round(max(settings.windows_s) * bands.sfreq)
    typical_order = max(1, min(_TYPICAL_ORDER, round(min(settings.windows_s) * bands.sfreq) // 4))
    fixed = {
        "space": "sensors",
        "components": "all",
        "order": typical_order if settings.order == "auto" else settings.order,
        "delta": float(np.sqrt(length)) if settings.delta == "auto" else settings.delta,
    }
    models = HopModels(settings.model_copy(update=fixed), size, bands, device)
    n_new = min(max(1, round(settings.hop_s * bands.sfreq)), length)
    samples = _linked_noise(length + _TIMED_HOPS * n_new, size)
    for start in count(0, n_new):
        began = time.perf_counter()
        rows = models.rows(models.begin(samples[start : start + length], _all(length), _all(size), n_new))
        yield rows, time.perf_counter() - began


def rehearse(gpu: Device, settings: ConnectivitySettings, n_channels: int, bands: Bands) -> None:
    """Learn through an artifact and a bad channel, so that no live hop waits for the GPU's compiler."""
    n_channels = min(n_channels, _REHEARSED_CHANNELS)
    if settings.components != "all":
        settings = settings.model_copy(update={"components": min(settings.components, n_channels)})
    models = HopModels(settings, n_channels, bands, gpu)
    length = round(max(settings.windows_s) * bands.sfreq)
    n_new = round(settings.window_s * bands.sfreq) // 2
    samples = _linked_noise(length + _REHEARSED_HOPS * n_new, n_channels)
    if n_channels > 2:
        samples -= samples.mean(axis=1, keepdims=True)  # an average reference leaves a null space
    clean = _all(len(samples))
    clean[-2 * n_new] = False
    with one_blas_thread():
        for start in range(0, _REHEARSED_HOPS * n_new, n_new):
            good = _all(n_channels)
            good[0] = start < (_REHEARSED_HOPS - 2) * n_new
            hop = models.begin(samples[start : start + length], clean[start : start + length], good, n_new)
            models.rows(hop)
            models.learn(hop, is_valid=True)
            while models.sources.step_ica():
                pass


def _linked_noise(n_samples: int, n_nodes: int) -> FloatArray:
    """Heavy-tailed noise of about unit variance, in which each node follows its neighbour."""
    noise = np.random.default_rng(0).laplace(scale=0.6, size=(n_samples + 2, n_nodes))
    return noise[2:] + 0.6 * np.roll(noise[:-2], 1, axis=1)


def _all(length: int) -> BoolArray:
    return np.ones(length, bool)
