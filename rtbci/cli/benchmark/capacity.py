"""What a hop costs on this machine, and so what settings it can hold."""

import time
from collections.abc import Callable

import numpy as np

from rtbci.arrays import FloatArray, one_blas_thread
from rtbci.cli.benchmark.result import Result
from rtbci.connectivity.settings import ConnectivitySettings
from rtbci.connectivity.stage import Connectivity
from rtbci.errors import RtbciError
from rtbci.pipeline.config import Config
from rtbci.signal.events import HopEnded
from rtbci.signal.stage import Chain, Host, SignalInfo
from rtbci.signal.windows import Window
from rtbci.simulate.network import simulate_network

_CHANNEL_STEPS = (8, 16, 32, 64, 128, 192, 256, 320, 384, 448, 512, 768, 1024)
# The share of the deadline and the hop that may be used; the rest is for the sample lane, LSL and jitter.
_HEADROOM = 0.7
_SFREQ = 256.0  # Hz, of the simulated EEG


def hop_costs(
    settings: ConnectivitySettings,
    n_channels: int,
    n_hops: int,
    settling_hops: int = 2,
    on_window: Callable[[FloatArray], None] = lambda window: None,
    is_paced: bool = False,
) -> FloatArray:
    """Time the connectivity stage on simulated EEG at 256 Hz, with a full memory.

    Returns seconds, shape (n_hops, 2): up to the output, and for the whole hop.

    If it `is_paced`, the timed hops come no faster than they would live, which costs a GPU more.
    """
    length = round(settings.window_s * _SFREQ)
    hop = max(1, round(settings.hop_s * _SFREQ))
    # Long hops fill the memory sooner.
    steps = (
        [length]
        + [length * 3 // 4] * int(1.4 * settings.memory_s / settings.window_s)
        + [hop] * (settling_hops + n_hops)
    )
    simulation = simulate_network(n_channels, sum(steps) / _SFREQ)
    signal = SignalInfo(simulation.ch_names, _SFREQ, ["EEG"] * n_channels)
    stage = Connectivity(settings, signal, _SFREQ, Host(age_s=lambda time: 0.0))  # as if live
    clean = np.ones(length, bool)
    states = np.zeros(n_channels, np.uint8)
    costs = []
    flags = np.zeros(length, np.uint8)
    with one_blas_thread():
        for i, (stop, n_new) in enumerate(zip(np.cumsum(steps), steps, strict=True)):
            window = Window(simulation.samples[stop - length : stop], clean, 0.0, states, n_new, True, flags)
            is_timed = i >= len(steps) - n_hops
            if is_paced and is_timed:
                time.sleep(settings.hop_s)
            start = time.perf_counter()
            stage.process(window)
            published = time.perf_counter()
            stage.on(HopEnded(window))
            Chain([stage]).finish_work()
            stage.backend.device.wait()
            costs.append((published - start, time.perf_counter() - start))
            if is_timed:
                on_window(window.samples)
    if settings.backend == "cuda" and stage.backend.why_no_gpu:
        raise RtbciError(stage.backend.why_no_gpu)
    return np.array(costs[-n_hops:])


def recommend(config: Config, result: Result) -> list[str]:
    """Sentences on what this PC can keep up with, judged from the benchmark's result."""
    if "whole hop" not in result.stage_ms:
        return []
    # A hop's cost does not grow with the memory, and named links do not exist in the simulation.
    plain = {"memory_s": min(config.connectivity.memory_s, 30.0), "publish": [], "components": "all"}
    if config.connectivity.space == "regions":  # nor do the places of electrodes
        plain["space"] = "sensors"
    settings = config.connectivity.model_copy(update=plain)
    held = 0
    for n_channels in _CHANNEL_STEPS:
        try:
            to_output, whole = np.median(hop_costs(settings, n_channels, n_hops=3), axis=0)
        except RtbciError:
            break
        if to_output > _HEADROOM * config.output.deadline_s or whole > _HEADROOM * settings.hop_s:
            break
        held = n_channels
    shortest_hop_s = np.ceil(result.stage_ms["whole hop"].p95 / _HEADROOM / 10) / 100
    return [
        f"With these settings it holds up to {held} channels at 256 Hz; beyond, set connectivity.components = {held}."
        if held
        else "With these settings it does not hold even 8 channels. Lengthen the hop, or ask for fewer measures.",
        f"At {result.n_channels} channels it holds a connectivity.hop_s of {shortest_hop_s:g} or more.",
    ]
