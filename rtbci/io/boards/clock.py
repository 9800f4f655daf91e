"""Sample times from a board's packet counter. Samples arrive in bursts, but they were taken evenly."""

from collections import deque
from statistics import median_high

import numpy as np

from rtbci.arrays import FloatArray

_LOOK_S = 0.5  # the least lag is kept for each stretch of this length
_MEMORY_S = 60.0  # and for so long
_SLOPE_AFTER_S = 3.0  # of lags, before the drift is estimated
_MAX_DRIFT = 0.02  # of the board's clock, as a share of the rate
_MAX_SLEW = 0.02  # the share by which a correction may stretch or shrink the stamps' spacing
_EARLIEST_S = 0.05  # a loss that would put a sample this far ahead of its arrival did not happen
_LATE_S = 0.3  # samples that are this late
_LATE_FOR_S = 2.0  # for this long follow a loss that the counter did not show
_PACKETS_REMEMBERED = 15
_MAX_PER_PACKET = 64  # samples


class CounterClock:
    """Gives evenly spaced time stamps to samples that arrive in bursts.

    A sample's tick is its index among all that were taken, lost ones included. Its lag is its arrival time less tick /
    sfreq. Delivery can only delay a sample, so the least lags tell when the samples were taken.
    """

    def __init__(self, sfreq: float, step: int = 1, per_packet: int | None = None, wrap: int | None = None) -> None:
        """The counter rises by `step` every `per_packet` samples, and wraps at `wrap`.

        By default the size of a packet is learnt from the counter, which wraps at 256 or a higher power of two.
        """
        self._sfreq = sfreq
        self._step = step
        self._given_per_packet = per_packet
        self._given_wrap = wrap
        self._wrap = wrap or 256
        self._packet_sizes: deque[int] = deque(maxlen=_PACKETS_REMEMBERED)
        self._n_in_packet = 0  # samples that have had the newest count
        # Of the newest sample.
        self._tick = -1.0
        self._count = np.nan
        self._lag = np.nan
        self._arrival = np.inf
        self._promptest: deque[tuple[float, float]] = deque(maxlen=round(_MEMORY_S / _LOOK_S))  # seconds, and lag
        self._late_since = np.inf

    def stamps(self, counts: FloatArray, arrival: float) -> FloatArray:
        """The LSL stamps of the samples with these packet `counts`, which had come by `arrival`."""
        ticks = self._ticks(counts, arrival)
        seconds = ticks / self._sfreq
        before_s = self._tick / self._sfreq
        self._tick = ticks[-1]
        self._count = counts[-1]
        self._arrival = arrival
        wanted = self._lag_at(seconds[-1], arrival - seconds[-1], arrival)
        if np.isnan(self._lag):
            self._lag = wanted
        max_change = _MAX_SLEW * (seconds - before_s)  # a step would look like a loss
        lags = self._lag + np.clip(wanted - self._lag, -max_change, max_change)
        self._lag = lags[-1]
        return seconds + lags

    def _ticks(self, counts: FloatArray, arrival: float) -> FloatArray:
        if not self._given_wrap:
            self._wrap = max(self._wrap, 1 << int(np.nan_to_num(counts.max()).clip(0, 2**40)).bit_length())
        per_packet = self._given_per_packet or self._learn_packet_size(counts)
        steps = np.nan_to_num(np.diff(counts, prepend=self._count) % self._wrap) / self._step
        lost = np.maximum(np.round(steps) - 1, 0) * per_packet
        spare = (arrival - self._lag) * self._sfreq - self._tick - len(counts)  # the most that can have been lost
        if not lost.sum() <= spare + _EARLIEST_S * self._sfreq:
            lost[:] = 0  # the counter has restarted, or counts in some other way
        turn = self._wrap / self._step * per_packet
        if (arrival - self._arrival) * self._sfreq > turn / 2:  # whole turns of the counter show only by the clock
            lost[0] += turn * max(np.floor((spare - lost.sum()) / turn + 0.25), 0)
        return self._tick + np.cumsum(1 + lost)

    def _learn_packet_size(self, counts: FloatArray) -> int:
        """How many samples have lately shared one count. A board's settings change it, so no table can say."""
        firsts = np.flatnonzero(np.diff(counts, prepend=self._count) != 0)
        *whole, self._n_in_packet = np.diff([-self._n_in_packet, *firsts, len(counts)]).tolist()
        self._packet_sizes.extend(size for size in whole if 0 < size <= _MAX_PER_PACKET)
        return median_high(self._packet_sizes) if self._packet_sizes else 1

    def _lag_at(self, seconds: float, lag: float, arrival: float) -> float:
        """Note the `lag` of the sample at `seconds` on the board's clock, and estimate the least lag at that time."""
        self._late_since = min(self._late_since, arrival) if lag - self._lag > _LATE_S else np.inf
        if arrival - self._late_since > _LATE_FOR_S:  # a loss that the counter did not show
            self._promptest.clear()
            self._lag = lag
            self._late_since = np.inf
        if not self._promptest or self._promptest[-1][0] // _LOOK_S != seconds // _LOOK_S:
            self._promptest.append((seconds, lag))
        elif lag < self._promptest[-1][1]:
            self._promptest[-1] = seconds, lag
        times, lags = np.array(self._promptest).T
        slope = 0.0
        if np.ptp(times) > _SLOPE_AFTER_S:  # between the promptest of the first third and of the last
            third = len(times) // 3
            for _ in range(2):
                rest = lags - slope * times
                early = rest[:third].argmin()
                late = len(times) - third + rest[-third:].argmin()
                slope = np.clip((lags[late] - lags[early]) / (times[late] - times[early]), -_MAX_DRIFT, _MAX_DRIFT)
        return float((lags + slope * (seconds - times)).min())
