"""Turn the time stamps of a whole recording into a regular grid with gaps.

A sample's tick is its place on the grid, lost samples included. Delivery can only delay a stamp, and a delay is made
up for later. A loss is never made up for. So a gap is a lasting step in `stamp - tick / rate`, the lag.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import minimum_filter1d

from rtbci.arrays import FloatArray, IntArray

JUMP_BACK_S = 1.0  # a smaller step back is jitter
_RESTART_GAP_S = 1.0  # the gap that stands for a jump back
_BLOCK_S = 0.5  # the shortest stretch in which a promptly delivered sample is looked for
_KNOT_S = 10.0  # between the points that map stamps to ticks
_BYTE = 256
_MAX_PER_PACKET = 64  # samples; a number that stays for longer counts trials or seconds
_GANGLION_WRAP = 100  # its older firmware counts 0, 101 to 200, 0, so the range does not tell


@dataclass(frozen=True)
class Grid:
    """The place of each sample on a regular grid, and the map from time stamps to that grid."""

    ticks: FloatArray  # (n_samples,), whole numbers from 0
    rate: float  # ticks per second of the stamps' clock
    knots: list[tuple[FloatArray, FloatArray]]  # for each stretch between jumps back: smoothed stamps, their ticks

    def place(self, stamps: FloatArray) -> FloatArray:
        """The ticks of events stamped on the same clock, given in the order in which they happened."""
        spans = np.array([(times[0], times[-1]) for times, _ in self.knots])
        jumped = np.diff(stamps, prepend=stamps[:1]) < -JUMP_BACK_S
        ticks = np.empty(len(stamps))
        piece = 0
        for k, stamp in enumerate(stamps):
            # Stretches can overlap in time; then only the order of the events tells them apart.
            piece = min(piece + int(jumped[k]), len(spans) - 1)
            distance = np.maximum(0, np.maximum(spans[:, 0] - stamp, stamp - spans[:, 1]))
            nearest = piece + int(np.argmin(distance[piece:]))
            if jumped.sum() < len(spans) - 1:
                piece = nearest
            times, known = self.knots[piece]
            ticks[k] = np.interp(stamp, times, known) + (stamp - np.clip(stamp, times[0], times[-1])) * self.rate
        return ticks


def measure_rate(stamps: FloatArray, ticks: FloatArray | None = None) -> float | None:
    """Ticks per unit of `stamps`, roughly, whatever the gaps and bursts. None if the stamps do not advance."""
    ticks = np.arange(len(stamps), dtype=float) if ticks is None else ticks
    for lag in (min(256, len(stamps) // 8), min(2048, len(stamps) // 3), len(stamps) - 1):
        if lag > 0:
            periods = (stamps[lag:] - stamps[:-lag]) / (ticks[lag:] - ticks[:-lag])
            typical = np.median(periods)
            if typical > 0:
                near = periods[np.abs(periods - typical) <= typical]
                return float(1 / near.mean())
    return None


def fit_grid(stamps: FloatArray, ticks: FloatArray, rate: float) -> Grid:
    """Add to `ticks` the gaps that `stamps` (seconds) show. `rate` is a first guess."""
    pieces = [0, *(np.flatnonzero(np.diff(stamps) < -JUMP_BACK_S) + 1), len(stamps)]
    rate = _steady_rate(stamps, ticks, rate)
    grid = ticks
    for _ in range(2):  # the rate is exact only once the gaps are known, and small gaps show only at the exact rate
        missing = np.zeros(len(stamps))
        for start, stop in pairwise(pieces):
            missing[start:stop] = _missing(stamps[start:stop], ticks[start:stop], rate)
        missing[pieces[1:-1]] = round(_RESTART_GAP_S * rate)
        grid = ticks + np.cumsum(missing)
        rate = _fitted_rate(stamps, grid, np.flatnonzero(missing), rate)
    knots = []
    for start, stop in pairwise(pieces):
        edges = [start, *(start + 1 + np.flatnonzero(missing[start + 1 : stop])), stop]
        parts = [_knots(stamps[a:b], grid[a:b], rate) for a, b in pairwise(edges)]
        times, known = np.concatenate(parts, axis=1)
        knots.append((np.maximum.accumulate(times), known))
    return Grid(grid, rate, knots)


def counter_ticks(counter: FloatArray) -> FloatArray | None:
    """Ticks from a counter of samples or of packets, which may wrap. None if the column counts neither."""
    if not np.isfinite(counter).all():
        return None
    firsts = np.flatnonzero(np.diff(counter, prepend=np.nan) != 0)  # the first row of each packet
    if len(firsts) < 2:
        return None
    steps = np.diff(counter[firsts])
    sizes = np.diff(firsts)
    step = np.median(steps % _BYTE)
    per_packet = np.median(sizes)
    if step not in (1, 2) or np.mean(steps % _BYTE == step) < 0.9:  # a Daisy board counts in twos
        return None
    if per_packet > _MAX_PER_PACKET or np.mean(sizes == per_packet) < 0.8:
        return None
    wraps: list[float] = [float(np.ptp(counter) + step)]
    if np.mean(steps == step + _BYTE) > 0.05:  # a Muse Athena counts something else in the upper bytes
        wraps = [_BYTE]
    elif np.ptp(counter) > 2**16:
        steps[steps < 0] = step  # a restart, not a wrap
    elif (steps < 0).any() and counter.max() <= 2 * _GANGLION_WRAP:
        wraps.append(_GANGLION_WRAP)
    lost_packets = min((np.maximum(np.round(steps % wrap / step) - 1, 0) for wrap in wraps), key=np.sum)
    missing = np.zeros(len(counter))
    missing[firsts[1:]] = lost_packets * per_packet
    return np.arange(len(counter), dtype=float) + np.cumsum(missing)


def _block_size(stamps: FloatArray, rate: float) -> int:
    """Samples in a stretch long enough to hold one that was delivered promptly."""
    burst = len(stamps) / (1 + np.count_nonzero(np.diff(stamps) > 0.25 / rate))
    return max(4, round(_BLOCK_S * rate), round(2 * burst))


def _promptest(lag: FloatArray, size: int) -> IntArray:
    """The index of the least lag in each whole block."""
    blocks = lag[: len(lag) // size * size].reshape(-1, size)
    return blocks.argmin(axis=1) + size * np.arange(len(blocks))


def _burst_ends(stamps: FloatArray, rate: float) -> IntArray:
    """The index of the last sample of each burst, or of every sample if there are no bursts.

    In a burst stamped on arrival, only the last sample has its own time.
    """
    return np.flatnonzero(np.append(np.abs(np.diff(stamps)) > 0.25 / rate, True))


def _prompt_samples(stamps: FloatArray, ticks: FloatArray, rate: float, size: int) -> IntArray:
    return _promptest(stamps - ticks / rate, size) if len(stamps) >= 4 * size else _burst_ends(stamps, rate)


def _steady_rate(stamps: FloatArray, ticks: FloatArray, rate: float) -> float:
    """The rate between prompt samples, which frequent small losses do not bias."""
    prompt = _prompt_samples(stamps, ticks, rate, _block_size(stamps, rate))
    if len(prompt) < 4:
        return rate
    reach = max(1, min(len(prompt) // 3, round(len(prompt) * rate / len(stamps))))  # about a second
    periods = (stamps[prompt[reach:]] - stamps[prompt[:-reach]]) / (ticks[prompt[reach:]] - ticks[prompt[:-reach]])
    period = float(np.median(periods))
    return 1 / period if period > 0 else rate


def _missing(stamps: FloatArray, ticks: FloatArray, rate: float) -> FloatArray:
    """How many ticks are missing before each sample."""
    lag = stamps - stamps[0] - ticks / rate
    size = _block_size(stamps, rate)
    floor_steps = np.abs(np.diff(lag[_promptest(lag, size)]))
    noise = float(np.median(floor_steps)) if len(floor_steps) > 2 else 0.0
    # Near either end there are too few samples to tell a loss from a late burst.
    usual_wait = float(np.quantile(np.diff(lag), 1 - 1 / size, method="lower")) if len(lag) > 1 else 0.0
    min_gap_s = max(0.6 / rate, 8 * noise)
    floor = minimum_filter1d(lag, 2 * size, origin=-size, mode="nearest")  # the least lag in the samples to come
    missing = np.zeros(len(lag))
    previous = 0
    for k in np.flatnonzero(np.diff(floor) > min_gap_s / 2) + 1:
        # After a stall the backlog arrives at once, and it is as long as the stall.
        backlog = round(1.5 * (floor[k] - floor[k - 1]) * rate)
        step = lag[k : k + 2 * size + backlog].min() - lag[max(previous, k - 2 * size) : k].min()
        is_near_end = min(k, len(lag) - k) < size
        margin_s = 2 * max(usual_wait, 0) if is_near_end else 0
        if step > min_gap_s + margin_s and floor[k] - floor[k - 1] > step / 2:
            missing[k] = round(step * rate)
            previous = int(k)
    for k, following in pairwise(np.flatnonzero(missing)):
        # A few late packets just before a loss look like a small loss of their own.
        if missing[k] / rate < 8 * noise * 2 * size / (following - k):
            missing[following] += missing[k]
            missing[k] = 0
    return missing


def _fitted_rate(stamps: FloatArray, ticks: FloatArray, breaks: IntArray, rate: float) -> float:
    """The rate within the stretches between `breaks`: from far-apart prompt samples, leaving out stalls."""
    size = _block_size(stamps, rate)
    spans = []
    for times, places in zip(np.split(stamps, breaks), np.split(ticks, breaks), strict=True):
        prompt = _prompt_samples(times, places, rate, size)
        half = len(prompt) // 2
        if half:
            early = prompt[:half]
            late = prompt[-half:]
            spans.append([times[late] - times[early], places[late] - places[early]])
    if not spans:
        return rate
    seconds, counts = np.concatenate(spans, axis=1)
    periods = seconds / counts
    low, high = np.quantile(periods, [0.25, 0.75], weights=counts, method="inverted_cdf")
    usual = np.abs(periods - (low + high) / 2) <= 2 * (high - low)
    period = seconds[usual].sum() / counts[usual].sum()
    return float(1 / period) if period > 0 else rate


def _knots(stamps: FloatArray, ticks: FloatArray, rate: float) -> FloatArray:
    """Stamps without jitter and their ticks, shape (2, n_knots). They follow a rate that drifts."""
    trusted = _burst_ends(stamps, rate)
    blocks = np.array_split(trusted, max(1, min(len(trusted), round(len(stamps) / rate / _KNOT_S))))
    lag = stamps - ticks / rate
    places = np.array([np.median(ticks[block]) for block in blocks])
    lags = np.array([np.median(lag[block]) for block in blocks])
    slopes = np.diff(lags) / np.diff(places) if len(blocks) > 1 else np.zeros(1)
    first = lags[0] + slopes[0] * (ticks[0] - places[0])
    last = lags[-1] + slopes[-1] * (ticks[-1] - places[-1])
    places = np.concatenate([ticks[:1], places, ticks[-1:]])
    return np.array([places / rate + np.concatenate([[first], lags, [last]]), places])
