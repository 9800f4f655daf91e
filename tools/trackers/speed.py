"""Speed on simulated EEG, once the kernels are compiled. Run it on a quiet machine."""

import time
from typing import Any

import numpy as np

from rtbci.signal.stage import SignalInfo
from rtbci.signal.streams import Chunk
from rtbci.simulate.rhythms import rhythm
from rtbci.tvar.settings import TvarSettings
from rtbci.tvar.stage import Trackers
from rtbci.tvar.tuning import tune_kalman
from tools.trackers.common import SEED, Table, channel_names

_SECONDS, _CHUNK_S = 10, 0.02


def core_share(n_channels: int, sfreq: float, **settings: Any) -> str:
    """The CPU time of the whole tracker stage, resampler included, over the length of the signal."""
    times = np.arange((2 + _SECONDS) * sfreq) / sfreq
    samples = rhythm(np.full(len(times), 10.0), sfreq, n_channels, np.random.default_rng(SEED))
    flags, states, size = np.zeros(len(times), np.uint8), np.zeros(n_channels, np.uint8), round(_CHUNK_S * sfreq)
    chunks = [Chunk(*(a[i : i + size] for a in (samples, times, flags)), states) for i in range(0, len(times), size)]
    trackers = Trackers(TvarSettings(**settings), SignalInfo(channel_names(n_channels), sfreq, []))
    n_timed = round(_SECONDS / _CHUNK_S)
    for chunk in chunks[:-n_timed]:
        trackers.process(chunk)
    start = time.thread_time()
    for chunk in chunks[-n_timed:]:
        trackers.process(chunk)
    return f"{100 * (time.thread_time() - start) / _SECONDS:.1f} % of a core"


def tuning_time(shared: bool, generations: int = 50) -> str:
    rng = np.random.default_rng(SEED)
    trials = [rhythm(np.full(9 * 64, 10.0), 64.0, 22, rng) for _ in range(4)]
    tune_kalman(trials, 6, generations=1)
    durations = []
    for _ in range(3):
        start = time.perf_counter()
        tune_kalman(trials, 6, shared=shared, generations=generations)
        durations.append(time.perf_counter() - start)
    return f"{np.median(durations):.2f} s"


def streaming() -> Table:
    for method, target in ("kalman", "2 %"), ("rls", ""), ("lms", ""):
        yield [
            f"{method}, 128 channels at 1,000 Hz, not resampled",
            core_share(128, 1000, method=method, resample_hz=0),
            target,
        ]
    yield ["lpm, 64 channels, 250 Hz to 64 Hz", core_share(64, 250, method="lpm"), "20 %"]
    yield ["kalman with all derived streams, the same input", core_share(64, 250, derived=["power", "erd", "peak"]), ""]
    yield ["kalman with `tvar_gpdc`, 16 channels", core_share(16, 250, gpdc_channels=channel_names(16)), ""]


def speed() -> Table:
    yield ["order 6", "cost", "target"]
    yield from streaming()
    yield ["tuning: 22 channels, four 9 s trials, 50 generations, shared", tuning_time(True), "1 s"]
    yield ["the same, per channel", tuning_time(False), ""]
