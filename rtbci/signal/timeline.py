"""Turns raw timestamps into evenly spaced segments, counts gaps, and estimates the effective sampling rate."""

from collections.abc import Iterator, Sequence

import numpy as np

from rtbci.arrays import FloatArray, IntArray, brief_kernel
from rtbci.errors import Problem
from rtbci.signal.streams import FILLED, Chunk

MAX_BRIDGED_S = 0.25  # a gap up to this long is interpolated; a longer one starts a segment
MAX_STEP_BACK_S = 0.5  # a timestamp further back than this starts a segment
_RATE_TOLERANCE = 0.05  # the share by which the effective rate may differ from the declared one
_LEARNING_S = 0.5  # of timestamps, before the fitted period is used
_RATE_MEMORY_S = 20.0  # time constant of the fit of the rate
_JITTER_MEMORY_S = 10.0  # time constant with which the jitter estimate decays
_NEW_SEGMENT = -1  # in place of a count of missing samples
_LARGEST_UV = 1e18  # beyond this, squares overflow single precision

# The state of `_place` and `_fit_rate`, as a record that numba can change in place. Times are in seconds.
_FIELDS = (
    "nominal",  # the declared sampling period
    "period",  # the period in use
    "index",  # of the newest sample in its segment, counting lost ones
    "origin",  # the segment's first timestamp
    "stamp",  # the newest raw timestamp
    "time",  # the newest smoothed timestamp
    "peak",  # upper envelope of the timestamps
    "jitter",  # how far timestamps fall below `peak`
    "settled",  # 1 once the rate has been fitted in this segment
    "gaps",
    "lost",  # samples
    "segments",
    "last_gap",  # samples lost in the newest gap, which may yet prove a late delivery
    "last_gap_at",
    # Running moments for the line through (index, stamp):
    "weight",
    "mean_index",
    "mean_stamp",
    "var_index",
    "covariance",
    "var_stamp",
)
_STATE = np.dtype([(name, np.float64) for name in _FIELDS])


def block_length(sfreq: float) -> int:
    """How many samples lie between two reviews: a quarter of a second."""
    return max(round(sfreq / 4), 16)


class Timeline:
    """Splits stamped samples into evenly spaced segments, with short gaps bridged and non-numbers replaced.

    Each decision uses only the stamps so far, so no sample waits and the chunking does not matter.
    """

    def __init__(self, sfreq: float, used: Sequence[int] | None = None) -> None:
        """Non-numbers count only in the `used` columns, which default to all."""
        self._sfreq = sfreq
        self._used = slice(None) if used is None else list(used)
        self._block = block_length(sfreq)
        self._until_review = self._block
        self._states = np.zeros(1, _STATE)
        self._state = self._states[0]
        self._state["nominal"] = self._state["period"] = 1 / sfreq
        self._last: tuple[FloatArray, float] | None = None
        self._must_restart = False
        self.n_received = 0
        self.n_not_finite = 0

    @property
    def time(self) -> float:
        """The time of the newest sample."""
        return float(self._state["time"])

    @property
    def gaps(self) -> int:
        """How many gaps the timestamps have shown."""
        return int(self._state["gaps"])

    @property
    def lost_samples(self) -> int:
        """How many samples were lost in the gaps."""
        return int(self._state["lost"])

    @property
    def segments(self) -> int:
        """How many continuous segments have begun."""
        return int(self._state["segments"])

    @property
    def jitter_s(self) -> float:
        """How far recent stamps strayed from an even spacing, peak to peak."""
        return float(self._state["jitter"])

    @property
    def effective_sfreq(self) -> float | None:
        """The rate by the stamps, once there are about two seconds of them."""
        state = self._state
        if state["stamp"] - state["origin"] < 2 or state["covariance"] <= 0:
            return None
        return float(state["var_index"] / state["covariance"])

    def rate_problems(self, expected_sfreq: float) -> list[Problem]:
        """A problem if the effective rate is 5% or more from `expected_sfreq`."""
        effective = self.effective_sfreq
        if effective is None or abs(effective / expected_sfreq - 1) < _RATE_TOLERANCE:
            return []
        text = (
            f"The stream should run at {expected_sfreq:g} Hz but delivers {effective:.0f} Hz, so every frequency is "
            "wrong. Check the link to the amplifier for losses, or give the true rate in input.sfreq_hz."
        )
        return [Problem(text, degrades=True)]

    def restart(self) -> None:
        """Make the next sample start a segment, whatever its stamp."""
        self._must_restart = True

    def process(self, samples: FloatArray, stamps: FloatArray | None) -> Iterator[Chunk]:
        """Chunks of `samples` (n_samples, n_channels). None reaches across a gap or the end of a block."""
        for values, times, flags, starts_segment in self._stretches(samples, stamps):
            start = 0
            states = np.zeros(values.shape[1], np.uint8)
            while start < len(values):
                part = slice(start, min(start + self._until_review, len(values)))
                left = self._until_review - (part.stop - start)
                self._until_review = left or self._block
                yield Chunk(values[part], times[part], flags[part], states, starts_segment and not start, not left)
                start = part.stop

    def _stretches(
        self, samples: FloatArray, stamps: FloatArray | None
    ) -> Iterator[tuple[FloatArray, FloatArray, IntArray, bool]]:
        """Yield (samples, times, flags, starts_segment) for each gapless stretch, and for each interpolated gap."""
        if not len(samples):
            return
        if stamps is None:
            stamps = (self.n_received + np.arange(len(samples))) / self._sfreq
        self.n_received += len(samples)
        times = np.empty(len(samples))
        missing = np.empty(len(samples), np.int64)
        _place(self._states, np.array(stamps, np.float64), self._must_restart, times, missing)
        self._must_restart = False
        samples, flags = self._hold_over_non_numbers(samples)

        starts = sorted({0, *np.flatnonzero(missing).tolist()})
        for start, stop in zip(starts, [*starts[1:], len(samples)], strict=True):
            if missing[start] > 0 and self._last is not None:
                before, time_before = self._last
                share = np.arange(1, missing[start] + 1) / (missing[start] + 1)
                bridge = before + share[:, None] * (samples[start] - before)
                bridge_times = time_before + share * (times[start] - time_before)
                yield bridge, bridge_times, np.full(len(share), FILLED, np.uint8), False
            self._last = samples[stop - 1].copy(), times[stop - 1]
            yield samples[start:stop], times[start:stop], flags[start:stop], bool(missing[start] == _NEW_SEGMENT)

    def _hold_over_non_numbers(self, samples: FloatArray) -> tuple[FloatArray, IntArray]:
        """Replace each non-number by its channel's last usable value. Returns the samples and their flags."""
        flags = np.zeros(len(samples), np.uint8)
        usable = np.abs(samples) < _LARGEST_UV
        if usable.all():
            return samples, flags
        self.n_not_finite += int((~usable[:, self._used]).sum())
        before = np.zeros(samples.shape[1]) if self._last is None else self._last[0]
        source = np.maximum.accumulate(np.where(usable, np.arange(1, len(samples) + 1)[:, None], 0), axis=0)
        # One dead channel must not void the rest: it goes flat, and the channel checks take it out.
        flags[usable[:, self._used].mean(axis=1) < 0.75] = FILLED
        return np.take_along_axis(np.vstack([before, samples]), source, axis=0), flags


@brief_kernel
def _place(states: np.ndarray, stamps: FloatArray, restart: bool, times: FloatArray, missing: IntArray) -> None:
    # Delivery only ever delays a stamp. So `peak` follows the latest stamps and `jitter` how far others fall below
    # it, which no loss can cause. A stamp well above the peak means loss, and times follow the earliest stamps.
    s = states[0]
    for i in range(len(stamps)):
        stamp = stamps[i] if np.isfinite(stamps[i]) else s.stamp + s.period
        s.peak += s.period * (0.998 - 0.25 * s.jitter)
        rise = stamp - s.peak
        lost = round(rise / s.period - 0.002)
        is_long = rise > MAX_BRIDGED_S + s.jitter and stamp - s.stamp > (1 if s.settled else 3) * MAX_BRIDGED_S
        if s.segments == 0 or is_long or stamp < s.stamp - MAX_STEP_BACK_S or (restart and i == 0):
            if s.segments > 0 and is_long:
                s.gaps += 1
                s.lost += lost
            s.segments += 1
            s.origin = s.peak = s.time = stamp
            s.index = s.settled = s.last_gap = 0.0
            s.weight = s.mean_index = s.mean_stamp = s.var_index = s.covariance = s.var_stamp = 0.0
            missing[i] = _NEW_SEGMENT
        else:
            missing[i] = lost if s.settled and rise > 0.75 * (s.period + s.jitter) else 0
            if missing[i]:
                s.gaps += 1
                s.lost += lost
                s.last_gap = lost
                s.last_gap_at = stamp
            elif s.last_gap and stamp - s.last_gap_at < 1 and -rise > s.jitter + 0.25 * s.last_gap * s.period:
                # The stamps came back: that gap was a late delivery.
                s.gaps -= 1
                s.lost -= s.last_gap
                s.index -= s.last_gap
                s.last_gap = 0.0
            s.index += 1 + missing[i]
            s.peak = max(s.peak, stamp)
            if not s.last_gap or stamp - s.last_gap_at >= 1:
                s.jitter = min(max(s.jitter * (1 - s.period / _JITTER_MEMORY_S), -rise), 1.0)
            steady = s.time + 1.02 * s.period * (1 + missing[i])
            s.time = max(min(stamp, steady), stamp - s.jitter, s.time + 0.1 * s.period)
        s.stamp = stamp
        times[i] = s.time
        _fit_rate(states)


@brief_kernel
def _fit_rate(states: np.ndarray) -> None:
    # A line through (index, stamp) that forgets slowly. Its slope replaces the declared period once jitter cannot
    # explain the difference.
    s = states[0]
    s.weight = s.weight * (1 - s.period / _RATE_MEMORY_S) + 1
    share = 1 / s.weight
    index_step = s.index - s.mean_index
    stamp_step = s.stamp - s.origin - s.mean_stamp
    s.mean_index += share * index_step
    s.mean_stamp += share * stamp_step
    s.var_index = (1 - share) * (s.var_index + share * index_step**2)
    s.var_stamp = (1 - share) * (s.var_stamp + share * stamp_step**2)
    s.covariance = (1 - share) * (s.covariance + share * index_step * stamp_step)
    if s.stamp - s.origin < _LEARNING_S or s.index < 8:
        return
    slope = s.covariance / s.var_index
    scatter = np.sqrt(max(s.var_stamp - slope * s.covariance, 0.0))
    doubt = 8 * scatter / (s.weight * np.sqrt(max(s.stamp - s.origin, 1.0)))
    s.period = slope if slope > 0 and abs(slope - s.nominal) > doubt else s.nominal
    if not s.settled:
        s.settled = 1.0
        s.jitter = min(s.jitter, 6 * scatter)  # the rest came from a wrong declared rate
        s.peak = min(s.peak, s.stamp + s.jitter)
