"""Places where a file's samples follow each other though their times do not: cuts, joined runs and pauses.

Each becomes a gap in the recording's times, which no trial or window may span.
"""

import re

import numpy as np

from rtbci.arrays import FloatArray, IntArray
from rtbci.io.files.recording import Contents, Notes

# Files do not say how much time passed at a join. This is longer than a trial, so no cue reaches the other side.
JOIN_GAP_S = 10.0
# EEGLAB's and MNE's markers for a join. BrainVision and BIDS put a type before them.
_BOUNDARY = re.compile(r"(.*/)?((bad|edge)[ _])?boundary", re.IGNORECASE)

# The upper bits of a BioSemi's Status channel.
_NEW_EPOCH = 1 << 16
_CMS_IN_RANGE = 1 << 20
_SPEED_AND_MODEL = 0b1010_1110 << 16


def is_boundary(text: str) -> bool:
    """Whether a marker with this text stands for a join."""
    return bool(_BOUNDARY.fullmatch(text))


def open_joins(contents: Contents, notes: Notes) -> None:
    """Turn `contents.joins` and the boundary markers into gaps."""
    joins = contents.joins + [seconds for seconds, text in contents.markers if is_boundary(text)]
    contents.markers = [(seconds, text) for seconds, text in contents.markers if not is_boundary(text)]
    contents.joins = []
    # MNE marks the first sample after the join, and EEGLAB the time between two samples.
    rows = np.unique(np.searchsorted(contents.times, np.array(joins) - 0.25 / contents.sfreq))
    rows = rows[(rows > 0) & (rows < len(contents.times))]
    if len(rows):
        insert_gaps(contents, rows, np.full(len(rows), round(JOIN_GAP_S * contents.sfreq)))
        notes.add(
            f"Places where it was cut, joined or paused: {len(rows)}. Each became a gap of {JOIN_GAP_S:g} s, "
            "and later times include it."
        )


def insert_gaps(contents: Contents, rows: IntArray, n_missing: FloatArray) -> None:
    """Make `n_missing[k]` samples be missing before row `rows[k]`. Markers and spans stay with their samples."""
    old_times = contents.times
    sfreq = contents.sfreq
    missing = np.zeros(len(old_times))
    missing[rows] = n_missing
    contents.times = (np.round(old_times * sfreq) + np.cumsum(missing)) / sfreq
    shifts = contents.times - old_times

    def moved(seconds: float) -> float:
        row = np.searchsorted(old_times, seconds + 0.49 / sfreq) - 1
        return float(seconds + shifts[max(row, 0)])

    contents.markers = [(moved(seconds), text) for seconds, text in contents.markers]
    contents.joins = [moved(seconds) for seconds in contents.joins]
    # A span's end is not part of it, so one that ends at a gap does not grow across it.
    contents.bad_spans = [(moved(start), moved(stop - 1 / sfreq) + 1 / sfreq) for start, stop in contents.bad_spans]


def add_biosemi_state(contents: Contents, status: FloatArray, notes: Notes) -> None:
    """Take the pauses, and the spans in which the amplifier had lost its CMS electrode, from a Status channel."""
    bits = np.nan_to_num(status).astype(np.int64)
    is_new_epoch = bits & _NEW_EPOCH != 0
    if np.ptp(bits & _SPEED_AND_MODEL) or is_new_epoch.mean() > 0.5:
        return  # another maker's Status channel, whose upper bits mean something else
    resumed = np.flatnonzero(is_new_epoch[1:] & ~is_new_epoch[:-1]) + 1
    contents.joins += contents.times[resumed].tolist()

    is_out_of_range = bits & _CMS_IN_RANGE == 0
    if is_out_of_range.any() and not is_out_of_range.all():  # an export leaves the bit at zero throughout
        edges = np.flatnonzero(np.diff(is_out_of_range, prepend=False, append=False)).reshape(-1, 2)
        contents.bad_spans += [(start / contents.sfreq, stop / contents.sfreq) for start, stop in edges.tolist()]
        seconds = is_out_of_range.sum() / contents.sfreq
        notes.warn(f"The amplifier's CMS electrode was out of range for {seconds:.3g} s, in which output is invalid.")
