"""What a column holds, judged by its values. This is for columns whose label and type prove nothing."""

import numpy as np

from rtbci.arrays import FloatArray

SPARSE = "on some rows only"
_ENOUGH_TO_JUDGE = 32  # samples; fewer can look like a counter by chance
_MIN_FILLED = 0.5  # share of the rows with a value
_SLOW = 0.1  # share of the rows with a new value
_MIN_UPDATES = 3
_MAX_CUE_CODES = 16


def kind_by_values(values: FloatArray, sfreq: float) -> str:
    """The kind of a column of `values`, shape (n_samples,): "eeg", "trigger", or a few words for anything else."""
    is_finite = np.isfinite(values)
    finite = values[is_finite]
    if not len(finite):
        return "empty"
    if len(values) < _ENOUGH_TO_JUDGE:
        return "eeg"
    if len(finite) < _MIN_FILLED * len(values) and _are_isolated(is_finite):
        return SPARSE
    if len(finite) < _ENOUGH_TO_JUDGE:
        return "eeg"
    if not finite.any():
        return "all zero"
    steps = np.diff(finite)
    changes = steps != 0
    if changes.mean() < _SLOW:
        kind = _kind_by_pace(finite, sfreq)
        if kind:
            return kind
    if np.allclose(finite, np.round(finite), rtol=0, atol=1e-6):
        if max(np.mean(np.round(steps) == step) for step in (1, 2)) > 0.9:
            return "counter"
        if 0 < changes.mean() < _SLOW and finite.min() == 0 and finite.max() < 2**16:
            return "trigger"
    rise = finite[-1] - finite[0]
    if rise > 0 and np.mean(steps > 0) > 0.03 and -steps[steps < 0].sum() < 0.01 * rise:
        return "clock"
    # A lead on its rail rests too, but when it moves it goes on moving.
    if 0 < changes.mean() < _SLOW and (_are_isolated(changes) or _are_isolated(finite != 0)):
        return "slow index"
    return "eeg"


def _are_isolated(is_marked: np.ndarray) -> bool:
    """Whether most of the marked rows have no marked row before them."""
    return bool((is_marked[1:] & is_marked[:-1]).sum() < is_marked.sum() / 2)


def _kind_by_pace(values: FloatArray, sfreq: float) -> str:
    """Names a column that is updated at a steady pace, as a clock or a headset's index is. Else empty."""
    updates = np.flatnonzero((np.diff(values) != 0) & (values[1:] != 0)) + 1
    if len(updates) < _MIN_UPDATES:
        return ""
    intervals_s = np.diff(updates) / sfreq
    pace_s = float(np.median(intervals_s))
    if np.mean(np.abs(intervals_s / pace_s - 1) < 0.1) < 0.7:
        return ""
    is_each_second = abs(pace_s - 1) < 0.1
    steps = values[updates] - values[updates - 1]
    counts_up = np.mean(np.isclose(steps, np.median(steps), rtol=0.05) & (values[updates - 1] != 0)) >= 0.6
    if counts_up and np.median(steps) > 0 and (pace_s < 1.1 or abs(pace_s - 60) < 1):
        return "clock"
    # Cues may come once a second too, but they repeat a few codes.
    n_levels = len(np.unique(values[updates]))
    if is_each_second and n_levels > min(_MAX_CUE_CODES, max(_MIN_UPDATES, len(updates) / 2)):
        return "slow index"
    return ""
