"""Removing false codes from a trigger channel.

The bits of a parallel port do not all switch at once, so a sample can catch a code that nobody sent.
Such a passing level lasts one sample, lies between two levels that are held, and has each bit of one or the other.
It is replaced by the level that follows. A trigger of one sample returns to where it came from, and so stays.
"""

import numpy as np

from rtbci.arrays import FloatArray

_MAX_PASSING = 3  # samples in a row
_HELD = 2  # samples at one level


def settled(levels: FloatArray) -> FloatArray:
    """A trigger line's `levels`, shape (n_samples,), without the passing ones."""
    starts = np.flatnonzero(np.diff(levels, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(levels))
    held = np.flatnonzero(lengths >= _HELD)
    n_between = np.diff(held) - 1
    result = levels.copy()
    for k in np.flatnonzero((n_between > 0) & (n_between <= _MAX_PASSING)):
        first = starts[held[k] + 1]
        stop = starts[held[k + 1]]
        if _are_passing(levels[first - 1 : stop + 1]):
            result[first:stop] = levels[stop]
    return result


def _are_passing(levels: FloatArray) -> bool:
    """Whether each bit of the inner `levels` is that of the first level or of the last."""
    if (levels % 1).any():
        return False
    rest = min(levels[0], levels[-1], 0)  # codes are added to a negative resting level
    before, *passing, after = (int(level - rest) for level in levels)
    return not any((level ^ before) & (level ^ after) for level in passing)


class SettlingLine:
    """`settled` for a live line. It holds a change back until the next samples show where it leads."""

    def __init__(self) -> None:
        self.n_given = 0  # samples
        self._given: FloatArray = np.empty(0)  # the last levels that were given out
        self._waiting: FloatArray = np.empty(0)
        self._waiting_stamps: FloatArray = np.empty(0)

    def follow(self, levels: FloatArray, stamps: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The levels that are now certain, and their stamps. Any chunking gives the same."""
        n_old = len(self._given)
        levels = np.concatenate([self._given, self._waiting, np.nan_to_num(levels, posinf=0, neginf=0)])
        stamps = np.concatenate([self._waiting_stamps, stamps])
        repeats = np.flatnonzero(np.diff(levels) == 0)
        n_certain = repeats[-1] + _HELD if len(repeats) else 0
        if not len(repeats) or len(levels) - n_certain > _MAX_PASSING + 1:
            n_certain = len(levels)
        certain = settled(levels[:n_certain])
        self.n_given += n_certain - n_old
        self._given = certain[-_HELD:]
        self._waiting = levels[n_certain:]
        self._waiting_stamps = stamps[n_certain - n_old :]
        return certain[n_old:], stamps[: n_certain - n_old]
