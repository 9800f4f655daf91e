"""What the sections share."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import rtbci
from rtbci.arrays import FloatArray
from rtbci.signal.streams import Block

Table = Iterator[list[str]]  # the header, then the rows

METHODS = ["kalman", "rls", "lms", "lpm"]
SEED = 0  # the trackers' constants were chosen on seeds from 1000 up


def channel_names(n_channels: int) -> list[str]:
    return [f"E{number}" for number in range(1, n_channels + 1)]


def run(samples: FloatArray, sfreq: float, settings: dict[str, Any]) -> dict[str, Block]:
    """The pipeline's output. Channels are independent runs of a simulation, so nothing repairs one from the others."""
    config = rtbci.load_config("default", {"connectivity.enabled": False, "quality.enabled": False, **settings})
    return rtbci.Pipeline(config, channel_names(samples.shape[1]), sfreq).process(samples)


def half_time(times: FloatArray, course: FloatArray, onset_s: float) -> float:
    """Seconds from the onset until `course` is halfway from its level before to its level in the last 5 s."""
    before, after = course[(onset_s - 10 <= times) & (times < onset_s)].mean(), course[times > times[-1] - 5].mean()
    is_past = (times >= onset_s) & ((course - before) / (after - before) >= 0.5)
    return float(times[np.argmax(is_past)] - onset_s)
