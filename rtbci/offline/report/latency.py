"""What a report says about the latency of a run's hops."""

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.offline.report.stored import Stored


def hop_latency(file: Stored, latency_s: FloatArray) -> str:
    """The percentiles of the recorded latencies, how many hops were late or skipped, and why."""
    p50, p99, longest = np.percentile(1e3 * latency_s, [50, 99, 100])
    n_late = int((latency_s > file.config.output.deadline_s).sum())
    sentences = [
        f"p50 {p50:.0f} ms, p99 {p99:.0f} ms, max {longest:.0f} ms.",
        f"{n_late} of {len(latency_s)} hops missed the deadline.",
    ]
    if file.losses is None:
        hops_apart = np.diff(file.seconds("latency")) / file.config.connectivity.hop_s
        if n_missing := int(np.maximum(hops_apart.round() - 1, 0).sum()):
            sentences.append(f"{n_missing} more were skipped or fell into gaps, and are not in these figures.")
    elif file.losses.skipped_hops:
        sentences.append(f"{file.losses.skipped_hops} were skipped, and count with their age at that moment.")
    return " ".join([*sentences, *file.late_output])
