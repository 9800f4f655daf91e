"""How soon the streams show a simulated change."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import welch

from rtbci.arrays import FloatArray
from rtbci.signal.streams import Block
from rtbci.simulate.rhythms import rhythm
from tools.trackers.common import METHODS, SEED, Table, channel_names, half_time, run

SFREQ, ONSET_S, N_RUNS = 256.0, 25.0, 100
TIMES = np.arange(40 * SFREQ) / SFREQ


def _is_before(times: FloatArray) -> np.ndarray:
    return (times >= ONSET_S - 15) & (times < ONSET_S)


def switch() -> Table:
    samples = rhythm(np.where(TIMES < ONSET_S, 9.0, 13.0), SFREQ, N_RUNS, np.random.default_rng(SEED))
    yield ["tracker", "within 1 Hz after: median", "slowest of 100", "at 9 Hz: mean ± SD", "at 13 Hz"]
    for method in METHODS:
        settings = {"tvar.method": method, "tvar.derived": ["peak"], "tvar.peak_band_hz": [7, 15]}
        block = run(samples, SFREQ, settings)["tvar_peak"]
        freqs, is_after = block.values[:, ::2], block.times >= ONSET_S
        is_near = np.abs(freqs[is_after] - 13) < 1
        delays = np.where(is_near.any(axis=0), block.times[is_after][is_near.argmax(axis=0)] - ONSET_S, np.inf)
        levels = freqs[_is_before(block.times)], freqs[block.times > ONSET_S + 10]
        spreads = [f"{level.mean():.2f} ± {level.std():.2f} Hz" for level in levels]
        yield [method, f"{np.median(delays):.1f} s", f"{delays.max():.1f} s", *spreads]


def _variation(block: Block) -> float:
    """The standard deviation of the power before the change, over its mean."""
    before = block.values[_is_before(block.times)]
    return float(before.std() / before.mean())


def _sliding_welch(samples: FloatArray, window_s: float) -> Block:
    """Alpha power from Hann segments of 1 s that overlap by 7/8, over the last `window_s`."""
    segment, hop = round(SFREQ), round(SFREQ / 8)
    powers = []
    for series in samples.T:
        freqs, density = welch(sliding_window_view(series, segment)[::hop], SFREQ, nperseg=segment)
        powers.append(density[:, (freqs >= 8) & (freqs <= 12)] @ [0.5, 1, 1, 1, 0.5])
    n_segments = 1 + round((window_s - 1) * 8)
    means = sliding_window_view(np.transpose(powers), n_segments, axis=0).mean(axis=2)
    return Block(TIMES[segment - 1 :: hop][n_segments - 1 :], means, [])


def erd() -> Table:
    amplitude = np.where(TIMES < ONSET_S, 10.0, 5.0)
    samples = rhythm(np.full(len(TIMES), 10.0), SFREQ, 2 * N_RUNS, np.random.default_rng(SEED), amplitude)
    welches = {window_s: _sliding_welch(samples, window_s) for window_s in np.arange(1, 6, 0.125)}
    yield ["`power_memory_s`", "SD / mean", "half of the ERD after", "Welch window", "SD / mean", "half after"]
    for memory_s in 0.25, 0.5, 1.0, 2.0:
        settings = {"tvar.derived": ["power"], "tvar.power_memory_s": memory_s}
        block = run(samples, SFREQ, settings)["tvar_power"]
        kalman = Block(block.times, block.values[:, [label.startswith("alpha:") for label in block.labels]], [])
        window_s = min(welches, key=lambda window_s: abs(_variation(welches[window_s]) - _variation(kalman)))
        row = []
        for span_s, power in (memory_s, kalman), (window_s, welches[window_s]):
            delay_s = half_time(power.times, power.values.mean(axis=1), ONSET_S)
            row += [f"{span_s:g} s", f"{_variation(power):.2f}", f"{delay_s:.2f} s"]
        yield row


def _with_new_link(n_channels: int, rng: np.random.Generator) -> FloatArray:
    """At 64 Hz. From the onset on, the first channel drives the second with a delay of two samples."""
    times = TIMES[::4]
    samples = rhythm(np.full(len(times), 10.0), 64.0, n_channels, rng, damping=8.0)
    samples[2:, 1] += 0.8 * samples[:-2, 0] * (times[2:] >= ONSET_S)
    return samples


def links(seed: int = SEED) -> Table:
    yield ["channels", "estimate", "GPDC before", "after", "half of the rise after", "rise / SD"]
    for n_channels in 4, 16:
        rng = np.random.default_rng(seed)
        runs = [_with_new_link(n_channels, rng) for _ in range(20)]
        tracked = {"tvar.gpdc_channels": channel_names(n_channels), "tvar.bands": {"alpha": [8, 12]}}
        windowed = {"connectivity": {"space": "sensors", "order": 6, "measures": ["gpdc"]}}
        for name, stream, settings in [
            ("`tvar_gpdc`", "tvar_gpdc", tracked),
            ("`gpdc`, 2 s window", "gpdc", windowed),
        ]:
            blocks = [run(samples, 64.0, settings)[stream] for samples in runs]
            times, link = blocks[0].times, blocks[0].labels.index("alpha:E1->E2")
            values = np.column_stack([block.values[:, link] for block in blocks])
            before, after = values[_is_before(times)], values[times > times[-1] - 5]
            contrast = (after.mean() - before.mean()) / np.sqrt((before.var() + after.var()) / 2)
            delay = f"{half_time(times, values.mean(axis=1), ONSET_S):.2f} s"
            yield [str(n_channels), name, f"{before.mean():.2f}", f"{after.mean():.2f}", delay, f"{contrast:.1f}"]
