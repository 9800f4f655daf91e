"""Compiling every kernel, or loading it from the cache, before the first real sample."""

import numpy as np

from rtbci.connectivity.fit.checks import percent_consistency
from rtbci.connectivity.fit.ridge import RidgeFit
from rtbci.pipeline.config import Config, validate
from rtbci.pipeline.pipeline import Pipeline


def warm_hop_lane(config: Config) -> None:
    """Compile the hop lane's kernels by running them on noise.

    It needs no stream, so it runs while the service waits for one.
    """
    settings = config.connectivity
    small = {"order": 2, "nfft": 16, "bands": {"all": (0, 64)}, "backend": "cpu", "window_s": 0.5}
    small |= {"enabled": settings.enabled, "measures": settings.measures}
    Pipeline(validate({"connectivity": small}).only("connectivity"), ["a", "b", "c"], 128.0).process(_noise(160, 3))
    if settings.enabled:
        percent_consistency(np.zeros((1, 2, 2)), _noise(8, 2), _noise(8, 2))
    deltas = (0.01, 100.0) if settings.enabled else ()
    for delta in deltas:  # more unknowns than rows, as on a dense cap, in both precisions
        RidgeFit(_noise(8, 8), np.arange(2, 8), 2, delta)


def warm_sample_lane(spare: Pipeline) -> None:
    """Compile the sample lane's kernels on a throw-away copy of the pipeline, as its stages depend on the stream."""
    for second in np.split(_noise(4 * round(spare.input.sfreq), len(spare.input.ch_names)), 4):
        list(spare.feed(second, None))
        list(spare.work("sample"))


def _noise(n_samples: int, n_channels: int) -> np.ndarray:
    return np.random.default_rng(0).laplace(scale=10, size=(n_samples, n_channels))
