"""Eight simulated hours through the pipeline: python -m tools.replay.soak [HOURS]"""

import sys

import numpy as np
import psutil

import rtbci
from rtbci.simulate.network import simulate_network
from tools.common import print_table

CHANNELS, PIECE_S = 32, 60


def factor_error(memory):
    """The largest difference between the running model's coefficients and a fresh ridge solve of the same rows."""
    order = memory.max_order
    rows, _ = memory.rows(memory.start, memory.stop, order)
    x, y = rows[:, :-CHANNELS], rows[:, -CHANNELS:]
    fresh = np.linalg.solve(x.T @ x + memory.ridge * np.eye(x.shape[1]), x.T @ y)
    return np.abs(memory.factor(order).weights(order) - fresh).max()


def hours(count):
    # A given order keeps the factor at 5 lags, and the run to minutes.
    config = rtbci.load_config("default", {"connectivity.order": 5, "connectivity.nfft": 64})
    simulation, rng = simulate_network(CHANNELS, 599), np.random.default_rng(0)
    pipeline, piece = rtbci.Pipeline(config, simulation.ch_names, 256), np.arange(PIECE_S * 256)
    for hour in range(count):
        for minute in range(60):
            samples = simulation.samples.take((60 * hour + minute) * len(piece) + piece, axis=0, mode="wrap")
            samples += rng.standard_normal(samples.shape) * 0.1
            if minute % 5 == 0:
                samples[rng.integers(len(samples)), rng.integers(CHANNELS)] += 5000
            if not all(np.isfinite(block.values).all() for block in pipeline.process(samples).values()):
                raise SystemExit(f"FAILED: a value that is not finite in hour {hour + 1}")
        memory = pipeline.stages["connectivity"].models.sources.memory
        yield hour + 1, psutil.Process().memory_info().rss >> 20, factor_error(memory), memory.n_rebuilds


if __name__ == "__main__":
    results = list(hours(int(sys.argv[1]) if sys.argv[1:] else 8))
    header = "hour", "memory, MB", "factor against a fresh solve", "rebuilds"
    print_table("Soak", header, [(hour, mb, f"{error:.0e}", count) for hour, mb, error, count in results])
    if results[-1][1] > 1.02 * results[0][1] or max(row[2] for row in results) > 1e-8:
        raise SystemExit("FAILED: memory grew, or the factor drifted")
