"""Finds the channels that are flat, railed, noisy, bridged or no EEG at all."""

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, IntArray, brief_kernel, median
from rtbci.errors import Problem
from rtbci.preprocessing.artifacts import FAST, SLOW, WIDE, ArtifactDetector
from rtbci.preprocessing.bridges import Bridges, repeats_another
from rtbci.signal.channels.units import fitting_unit
from rtbci.signal.ring import RingBuffer
from rtbci.signal.streams import ChannelState
from rtbci.signal.timeline import block_length
from rtbci.text import listing

_NOISY_BLOCKS = 8  # quarter-second blocks for which a channel must be loud
_PROBATION_BLOCKS = 8  # for which a channel stays bad after it recovers, times its number of failures
_MAX_PROBATION_BLOCKS = 40
_NOISY_RATIO = 6.0  # times the median channel's RMS
_NOISY_UV = np.array([[100.0], [25.0]])  # below these, wide and fast, a channel is only louder than its peers
# A lead with only its amplifier's noise has a slow and a wide RMS below these, and below these shares of its peers.
_DEAD_UV = np.array([[1.0], [4.0]])
_DEAD_SHARES = np.array([[0.08], [0.35]])
_RAIL_UV = 990.0  # a Muse's range ends just short of 1000
_PLAUSIBLE_UV = (0.05, 5000.0)  # the usual RMS of EEG lies between these
_MAX_ROWS = 256  # samples of fast activity that are compared to find equal channels

REMEDIES = {
    ChannelState.FLAT: "flat. Check that the lead is plugged in",
    ChannelState.RAILED: "at the amplifier's limit. Reseat the electrode, and check ground and reference",
    ChannelState.NOISY: "far noisier than the rest. Add gel or reseat the electrode",
    ChannelState.BRIDGED: "equal to another channel. Dry the gel between them",
    ChannelState.NOT_EEG: "a counter, clock or trigger, not EEG. If it is EEG, name it in input.channels",
}


class QualityMonitor:
    """Flags artifacts sample by sample, and judges the channels at the end of each block."""

    def __init__(
        self, names: list[str], sfreq: float, artifact_threshold: float, is_highpassed: bool, is_surely_eeg: bool
    ) -> None:
        self._names = names
        self._is_surely_eeg = is_surely_eeg
        self._block = block_length(sfreq)
        self.artifacts = ArtifactDetector(len(names), sfreq, artifact_threshold, is_highpassed)
        self._raw = RingBuffer(4 * self._block, (len(names),))
        self._fast = RingBuffer(_MAX_ROWS, (len(names),))
        self._loud = RingBuffer(_NOISY_BLOCKS, (len(names),), bool)
        self._sizes = RingBuffer(_NOISY_BLOCKS, (2, len(names)))
        self._bridges = Bridges()
        self._probation = np.zeros(len(names), int)
        self._relapses = np.zeros(len(names), int)
        self._bridged = np.zeros(len(names), bool)
        self.states: IntArray = np.zeros(len(names), np.uint8)

    def process(self, raw: FloatArray, filtered: FloatArray) -> IntArray:
        """Artifact flags (n_samples,) for a chunk, given (n_samples, n_channels) both unfiltered and filtered."""
        flags, fast = self.artifacts.process(filtered)
        self._raw.write(raw)
        self._fast.write(fast)
        return flags

    def recent(self) -> FloatArray | None:
        """The last second, unfiltered. Any thread may ask, if a sample out of its order does no harm."""
        written = self._raw.written
        length = 4 * self._block
        return self._raw.at(np.arange(written - length, written)) if written >= length else None

    def review(self) -> bool:
        """Judge the channels. True if the set of good ones changed."""
        rms = self.artifacts.end_block()
        was_good = self.states == ChannelState.OK
        found = self._diagnose(rms, was_good)
        # A channel that keeps failing has to prove itself for longer: each change costs the models some history.
        self._relapses += was_good & (found > 0)
        term = np.minimum(_PROBATION_BLOCKS * self._relapses, _MAX_PROBATION_BLOCKS)
        self._probation = np.where(found > 0, term, np.maximum(self._probation - 1, 0))
        # A cause that was found first stays: filters ring after a rail, and a trigger is flat between pulses.
        keeps_state = (found == 0) | (found == ChannelState.NOISY) | (self.states == ChannelState.NOT_EEG)
        self.states = np.where(keeps_state & ~was_good & (self._probation > 0), self.states, found).astype(np.uint8)
        good = self.states == ChannelState.OK
        self.artifacts.learn(rms, good)
        return bool((good != was_good).any())

    def _diagnose(self, rms: FloatArray, was_good: BoolArray) -> IntArray:
        """The `ChannelState` that each channel shows in this block, before probation is applied."""
        found = np.zeros(len(self._names), np.uint8)
        raw = self._raw.newest(4 * self._block)
        top, bottom, n_at_ends, _ = _extremes(raw[-self._block :], 1)
        flat = top - bottom <= 1e-3 * min(median(top - bottom), 100.0)
        clipped = n_at_ends.sum(axis=0) > 0.6 * min(len(raw), self._block)
        railed = (flat | clipped) & (np.maximum(top, -bottom) > _RAIL_UV) & (flat | (top - bottom > _RAIL_UV))
        stride = 1 + len(raw) // 1000
        *limits, n_at_limits, n_falls = _extremes(raw, stride)
        railed |= _is_clipping(raw, np.array(limits), n_at_limits / len(raw))
        # Counters and clocks hardly ever step down, and triggers hardly ever step. EEG does both all the time.
        stepwise = (n_falls < 0.05 * len(raw[::stride]) + 1) & ~flat & ~railed & (not self._is_surely_eeg)
        alive = ~(flat | railed | stepwise)

        loud = np.zeros(len(found), bool)
        if alive.sum() >= 3:
            sizes = rms[[WIDE, FAST]]
            peers = np.sort(sizes[:, alive])[:, [(alive.sum() - 1) // 2]]  # the lower median
            loud = (sizes > np.maximum(_NOISY_RATIO * peers, _NOISY_UV)).any(axis=0)
        self._loud.write(loud[None])
        noisy = (self._loud.newest(_NOISY_BLOCKS).sum(axis=0) >= max(len(self._loud), 4)) | (loud & ~was_good)

        if self._loud.written % 4 == 1:
            self._bridged = repeats_another(self._fast.newest(_MAX_ROWS), alive & ~loud)
            if len(raw) == 4 * self._block:
                self._bridged |= self._bridges.new_ones(raw, alive & ~loud)
        found[self._bridged] = ChannelState.BRIDGED
        found[noisy] = ChannelState.NOISY
        found[stepwise] = ChannelState.NOT_EEG
        found[flat | self._are_dead(rms, alive)] = ChannelState.FLAT
        found[railed] = ChannelState.RAILED
        return found

    def _are_dead(self, rms: FloatArray, alive: BoolArray) -> BoolArray:
        """Which channels hold only their amplifier's noise."""
        self._sizes.write(rms[None, [SLOW, WIDE]])
        if len(self._sizes) < _NOISY_BLOCKS or alive.sum() < 3:
            return np.zeros(len(alive), bool)
        sizes = np.sort(self._sizes.newest(_NOISY_BLOCKS), axis=0)[-3]  # it takes most of two seconds
        limits = np.minimum(_DEAD_UV, _DEAD_SHARES * median(sizes[:, alive].T)[:, None])
        return alive & (sizes < limits).all(axis=0)

    def channel_problems(self, zero_by_design: str | None) -> list[Problem]:
        """One problem for each kind of bad channel. The channel `zero_by_design` may be flat."""
        states = self.states.copy()
        if zero_by_design in self._names:
            row = self._names.index(zero_by_design)
            if states[row] == ChannelState.FLAT:
                states[row] = ChannelState.OK
        problems = []
        for state, remedy in REMEDIES.items():
            names = [self._names[row] for row in np.flatnonzero(states == state.value)]
            if names:
                text = f"{listing(names)}: {remedy}. Until then, left out of the reference and the fits."
                problems.append(Problem(text))
        return problems

    def unit_problems(self, unit_uv: float) -> list[Problem]:
        """A problem if the signal is too small or too large for EEG, which suggests a wrong unit."""
        sizes = self.artifacts.usual[WIDE, self.states == ChannelState.OK]
        size = float(np.median(sizes)) if len(sizes) else np.nan
        if not (size < _PLAUSIBLE_UV[0] or size > _PLAUSIBLE_UV[1]):
            return []
        likely = fitting_unit(size / unit_uv)
        text = f"The signal measures {size:.2g} µV, which is not EEG. It is probably in {likely}: set input.unit."
        return [Problem(text)]


@brief_kernel
def _extremes(raw: FloatArray, stride: int) -> tuple[FloatArray, FloatArray, IntArray, IntArray]:
    # Each channel's top and bottom, how often it is at each, and how often it falls from one `stride` to the next.
    top = raw[0].copy()
    bottom = raw[0].copy()
    counts = np.zeros((3, raw.shape[1]), np.int64)
    for t in range(len(raw)):
        for c in range(len(top)):
            top[c] = max(top[c], raw[t, c])
            bottom[c] = min(bottom[c], raw[t, c])
    for t in range(len(raw)):
        before = max(t - stride, 0) if t % stride == 0 else t
        for c in range(len(top)):
            counts[0, c] += raw[t, c] == top[c]
            counts[1, c] += raw[t, c] == bottom[c]
            counts[2, c] += raw[t, c] < raw[before, c]
    return top, bottom, counts[:2], counts[2]


def _is_clipping(raw: FloatArray, limits: FloatArray, shares: FloatArray) -> BoolArray:
    """Which channels clip: they move, but rest on one of their `limits` far more often than on any other value."""
    found = np.zeros(raw.shape[1], bool)
    is_far = np.abs(limits) > _RAIL_UV
    for end, k in np.argwhere((shares >= np.where(is_far, 0.04, 0.1)) & (shares < 1)):
        is_there = raw[:, k] == limits[end, k]
        is_moving = np.diff(raw[:, k]) != 0
        levels, counts = np.unique(raw[~is_there, k], return_counts=True)
        keeps_coming = np.count_nonzero(np.diff(is_there)) >= 6 or (shares[end, k] > 0.5 and is_far[end, k])
        is_signal = len(levels) >= 4 and np.count_nonzero(is_moving[1:] & is_moving[:-1]) >= len(levels) / 2
        found[k] |= keeps_coming and is_signal and is_there.sum() > max(3 * counts.max(), 4)
    return found
