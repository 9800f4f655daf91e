"""Taking the jitter of rtbci's own clock correction out of a recording.

The offset that rtbci adds to a foreign clock is an estimate, and moves. To a reader that looks like jitter.
"""

import numpy as np

from rtbci.arrays import FloatArray, IntArray
from rtbci.io.files.xdf_streams import RecordedStream

_CLOCK_STEP_S = 0.5
_MIN_PAUSE_S = 0.1


def steady_stamps(eeg: RecordedStream, streams: list[RecordedStream]) -> None:
    """Give the EEG its sender's own spacing back, and move each marker as far as its sample."""
    noted = next((stream for stream in streams if stream.output == "clock_offset" and len(stream.stamps) > 1), None)
    if noted is None or not eeg.about or not eeg.sfreq or not np.isfinite(eeg.stamps).all():
        return
    # Each offset bears the stamp of the first sample that got it.
    rows = _nearest(eeg.stamps, noted.stamps[1:])
    changes = np.nan_to_num(np.diff(noted.rows[:, 0]))
    steps = np.diff(eeg.stamps, prepend=eeg.stamps[0])[rows] - 1 / eeg.sfreq
    # Where the sender's clock stepped, only the arrivals tell whether its samples paused.
    moves = np.where(np.abs(changes) < _CLOCK_STEP_S, changes, np.where(steps < _MIN_PAUSE_S, steps, 0.0))
    shifts = np.cumsum(np.bincount(rows, moves * (rows > 0), len(eeg.stamps)))
    for stream in streams:
        if stream.output in ("markers", "events"):
            stream.stamps = stream.stamps - shifts[_nearest(eeg.stamps, stream.stamps)]
    eeg.stamps = eeg.stamps - shifts


def _nearest(stamps: FloatArray, wanted: FloatArray) -> IntArray:
    """The row of `stamps`, which may step back, that is nearest to each of `wanted`."""
    order = np.argsort(stamps, kind="stable")
    ordered = stamps[order]
    return order[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, wanted)]
