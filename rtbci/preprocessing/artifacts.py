"""Flags for blinks, muscle bursts and spikes."""

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, IntArray, brief_kernel, median
from rtbci.signal.filters import butterworth
from rtbci.signal.streams import ARTIFACT, GROSS

WIDE, SLOW, FAST = range(3)  # the whole signal, below 4 Hz, and the muscle band
_BASELINE_BLOCKS = 120  # 30 s of quarter-second blocks
_LASTING_BLOCKS = 20  # 5 s; a level that lasts this long is no artifact
_GROSS_FACTOR = 3.75  # times the limit, for a gross artifact
_SPIKE_FACTOR = 1.75  # times the threshold, for the whole signal
_MAX_RISE = 3.0  # times the usual RMS in a protocol's baseline
_MAX_FALL = 0.25  # likewise
_HOLD_S = 0.15  # an artifact's flag stays on for this long
_ENVELOPE_S = 0.05  # time constant of the fast activity's envelope


class ArtifactDetector:
    """Flags artifacts by comparing each sample with its channel's usual RMS, so no threshold is in µV.

    It watches slow waves (eyes, movement), the envelope of fast activity (muscle) and, more leniently, the whole signal
    (spikes). Alpha and beta fall between the first two, so closing the eyes is no artifact.
    """

    def __init__(self, n_channels: int, sfreq: float, threshold: float, is_highpassed: bool) -> None:
        self._highpass = butterworth(2, 0 if is_highpassed else 1.0, np.inf, sfreq)
        self._slow = butterworth(4, 0, 4.0, sfreq)
        self._fast = butterworth(4, min(35.0, 0.35 * sfreq), np.inf, sfreq)
        self._smoothing = min(1.0, 1 / (_ENVELOPE_S * sfreq))
        self._hold = round(_HOLD_S * sfreq)
        self._factors = threshold * np.array([_SPIKE_FACTOR, 1.0, 0.7])[:, None]
        self._limits = np.full((3, n_channels), np.inf)  # squared
        self._energy = np.zeros((3, n_channels))
        self._count = 0
        self._envelope = np.zeros(n_channels)
        self._countdown = np.zeros(1, np.int64)
        self._history = np.full((3, n_channels, _BASELINE_BLOCKS), np.nan, np.float32)
        self._ordered = self._history.copy()
        self._n_ordered = np.zeros((3, n_channels), np.int64)
        self._n_blocks = 0
        self.usual = np.full((3, n_channels), np.nan)
        self._remembered: FloatArray | None = None
        self._remembers = False

    def remember_usual(self) -> None:
        """Keep the usual RMS of the next block, so that lasting tension or movement cannot become the new normal.

        Any thread may call this.
        """
        self._remembers = True

    def has_shrunk(self, good: BoolArray) -> bool:
        """Whether, for a second, the `good` channels have been far smaller than in a protocol's baseline."""
        if self._remembered is None:
            return False
        known = good & (self._remembered[WIDE] > 0)
        if not known.any():
            return False
        lately = self._history.take(self._n_blocks - 1 - np.arange(4), axis=2, mode="wrap").max(axis=2)
        is_small = (lately[:, known] < _MAX_FALL * self._remembered[:, known])[[WIDE, SLOW]].all(axis=0)
        return bool(is_small.mean() > 0.5)

    def overlook_blinks(self) -> None:
        """Double the limit for slow waves, for a consumer that ignores them. A movement still exceeds it."""
        self._factors[SLOW] *= 2

    def reset(self) -> None:
        """Restart the filters, at the start of a segment."""
        for band in (self._highpass, self._slow, self._fast):
            band.reset()

    def process(self, samples: FloatArray) -> tuple[IntArray, FloatArray]:
        """Flags (n_samples,) for `samples` (n_samples, n_channels), and the fast part of the signal."""
        wide = np.ascontiguousarray(self._highpass.process(samples))
        slow = self._slow.process(wide)
        fast = self._fast.process(wide)
        flags = np.zeros(len(wide), np.uint8)
        state = self._energy, self._envelope, self._countdown
        _flag(wide, slow, fast, self._limits, self._smoothing, self._hold, *state, flags)
        self._count += len(wide)
        return flags, fast

    def end_block(self) -> FloatArray:
        """The RMS since the last call, shape (3, n_channels), by WIDE, SLOW and FAST."""
        rms = np.sqrt(self._energy / max(self._count, 1))
        self._energy[:] = 0
        self._count = 0
        return rms

    def learn(self, rms: FloatArray, good: BoolArray) -> None:
        """Add a block to the baselines of the `good` channels, and watch only those from now on."""
        newest = np.where(good, rms, np.nan).astype(np.float32)
        usual = _usual_sizes(newest, self._n_blocks, self._history, self._ordered, self._n_ordered)
        self._n_blocks += 1
        self._limits[:] = np.inf
        if not good.any():
            return
        self.usual = usual
        if self._remembered is not None:
            has_risen = (self.usual > _MAX_RISE * self._remembered) & [[False], [True], [True]]  # alpha may grow
            self.usual = np.where(has_risen, self._remembered, self.usual)
        elif self._remembers:
            self._remembered = self.usual
        level = np.maximum(self.usual[:, good], median(self.usual[:, good].T)[:, None] / 2)
        level = np.maximum(level, 0.15 * level[WIDE])
        caution = 1 + 4 / self._n_blocks  # the first baselines are rough
        self._limits[:, good] = (caution * self._factors * level) ** 2


@brief_kernel
def _usual_sizes(
    newest: FloatArray, n_blocks: int, history: FloatArray, ordered: FloatArray, counts: IntArray
) -> FloatArray:
    # The median of each history, which `ordered` keeps sorted and without its NaNs. But what has lasted for 5 s is the
    # new normal, not an artifact.
    usual = np.empty(newest.shape, np.float32)
    slot = n_blocks % _BASELINE_BLOCKS
    for band in range(3):
        for c in range(newest.shape[1]):
            own = history[band, c]
            ranks = ordered[band, c]
            count = counts[band, c]
            new = newest[band, c]
            old = own[slot]
            own[slot] = new
            at = count
            if not np.isnan(old):
                at = 0
                count -= 1
                while at < count and ranks[at] != old:
                    at += 1
            while at < count and not ranks[at + 1] >= new:  # the hole moves to where the new value belongs
                ranks[at] = ranks[at + 1]
                at += 1
            while at and ranks[at - 1] > new:
                ranks[at] = ranks[at - 1]
                at -= 1
            ranks[at] = new
            counts[band, c] = count + (not np.isnan(new))
            least = new
            for back in range(1, _LASTING_BLOCKS):
                size = own[slot - back]
                least = size if size < least or np.isnan(size) else least
            middle = ranks[counts[band, c] // 2]
            usual[band, c] = least if least > middle else middle
    return usual


@brief_kernel
def _flag(
    wide: FloatArray,
    slow: FloatArray,
    fast: FloatArray,
    limits: FloatArray,
    smoothing: float,
    hold: int,
    energy: FloatArray,
    envelope: FloatArray,
    countdown: IntArray,
    flags: IntArray,
) -> None:
    # Flags each sample in which enough channels exceed their squared limits, and adds its power to `energy`.
    n_channels = wide.shape[1]
    quorum = 1 + n_channels // 24  # on a dense cap, a real artifact reaches neighbours too
    for t in range(wide.shape[0]):
        over = 0
        gross = 0
        for c in range(n_channels):
            wide_power = wide[t, c] ** 2
            slow_power = slow[t, c] ** 2
            fast_power = fast[t, c] ** 2
            energy[WIDE, c] += wide_power
            energy[SLOW, c] += slow_power
            energy[FAST, c] += fast_power
            # Clipped, so that the envelope forgets a huge spike as soon as a small one.
            envelope[c] += smoothing * (min(fast_power, 40 * limits[FAST, c]) - envelope[c]) + 1e-100
            excess = max(wide_power / limits[WIDE, c], slow_power / limits[SLOW, c], envelope[c] / limits[FAST, c])
            over += excess > 1
            gross += excess > _GROSS_FACTOR**2
        if gross:
            flags[t] = GROSS
        if gross or over >= quorum:
            countdown[0] = max(countdown[0], 3 * hold if gross else hold)  # the high-pass rings after a large one
        if countdown[0] > 0:
            flags[t] |= ARTIFACT
            countdown[0] -= 1
