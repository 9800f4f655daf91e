"""How long a benchmark waits before it measures."""

import math
import warnings
from pathlib import Path

from rtbci.errors import RtbciError
from rtbci.io.files import Recording
from rtbci.offline.analyze import pipeline_for
from rtbci.pipeline.config import Config

_LONGEST_ALIGNMENT_S = 120


def memory_full_s(config: Config) -> float:
    """Seconds until the windows, and the connectivity's memory, are full."""
    hops = config.connectivity
    return max(hops.window_s, hops.memory_s) if hops.enabled else hops.window_s


def decoder_ready_s(recording: Recording, config: Config, model: Path) -> float:
    """Whole seconds until the decoder has aligned itself to this EEG, which is played in a loop.

    It is found by a trial run, as artifacts prolong it. A P300 model needs no time.
    """
    if config.takes_model:
        return 0.0
    samples = recording.as_sent()
    per_second = math.ceil(recording.sfreq)
    with warnings.catch_warnings(action="ignore"), pipeline_for(recording, config.only("decoding"), model) as pipeline:
        for second in range(1, _LONGEST_ALIGNMENT_S + 1):
            rows = range((second - 1) * per_second, second * per_second)
            pipeline.process(samples.take(rows, axis=0, mode="wrap"))
            if pipeline.status().sections["decoder"]["ready"]:
                return second + 1.0
    raise RtbciError(
        f"The decoder is not ready after {_LONGEST_ALIGNMENT_S} s of this EEG, which has too little clean signal. "
        "Give another recording, or set --warm-up."
    )
