"""Recordings of format version 1 hold the sender's own stamps. This puts them on the recorder's clock."""

from itertools import pairwise

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.io.clock import place_marker
from rtbci.io.files.recording import Notes
from rtbci.io.files.xdf_streams import RecordedStream

_STEP_S = 0.5  # a change of offset from which version 1 noted it at once
_WRITTEN_WITHIN_S = 0.25


def recover_clocks(streams: list[RecordedStream], notes: Notes) -> None:
    """Put the EEG and the markers of a version 1 recording on the recorder's clock, in place."""
    own = [stream for stream in streams if stream.about.get("format_version") == "1" and len(stream.stamps)]
    eeg = next((stream for stream in own if stream.type == "eeg"), None)
    if eeg is None or all(abs(offset) < _STEP_S for _, offset in eeg.offsets):
        foreign = np.zeros(0, int)
    else:
        eeg.stamps = _local_stamps(eeg.raw_stamps, eeg.offsets)
        foreign = np.flatnonzero(np.abs(eeg.stamps - eeg.raw_stamps) > _STEP_S)
    for markers in (stream for stream in own if stream.output == "markers" and eeg):
        assert eeg
        # Each write holds the EEG first, so a marker arrived shortly before the newest sample above it in the file.
        newest = np.maximum(np.searchsorted(eeg.order, markers.order) - 1, 0)
        arrivals = eeg.stamps[newest] - _WRITTEN_WITHIN_S
        raw = eeg.raw_stamps[foreign]
        local = eeg.stamps[foreign]
        placed = [
            place_marker(stamp, stamp, at, raw, local) for stamp, at in zip(markers.raw_stamps, arrivals, strict=True)
        ]
        is_inside = (markers.raw_stamps > eeg.stamps[0] - 3600) & (markers.raw_stamps < eeg.stamps[-1] + 3600)
        fallback = np.where(is_inside, markers.raw_stamps, arrivals)  # the EEG may have paused
        markers.stamps = np.array(
            [other if time is None else time for time, other in zip(placed, fallback, strict=True)]
        )
        n_rough = sum(time is None and not inside for time, inside in zip(placed, is_inside, strict=True))
        if n_rough:
            notes.warn(f"{n_rough} markers have a clock of their own, and are placed by their arrival, within 0.5 s.")


def _local_stamps(raw: FloatArray, offsets: list[tuple[float, float]]) -> FloatArray:
    """The `raw` stamps with the offsets of their own stretch added.

    pyxdf gives each sample to the offset nearest in time, which after a restart is another stretch's.
    """
    edges = [0, *(np.flatnonzero(np.abs(np.diff(raw)) > _STEP_S) + 1), len(raw)]
    pieces = [slice(start, stop) for start, stop in pairwise(edges)]
    noted: list[list[tuple[float, float]]] = [[] for _ in pieces]
    piece = 0
    previous = offsets[0][1]
    for stamp, offset in offsets:  # each bears the stamp of a sample, and they are in the samples' order
        has_stepped = abs(offset - previous) > _STEP_S and piece + 1 < len(pieces)
        first = piece + 1 if has_stepped else piece
        holds = (
            k for k in (*range(first, len(pieces)), piece) if raw[pieces[k]].min() <= stamp <= raw[pieces[k]].max()
        )
        piece = next(holds, piece)
        previous = offset
        noted[piece].append((stamp, offset))
    local = raw.copy()
    offset = offsets[0][1]
    for rows, known in zip(pieces, noted, strict=True):
        local[rows] += np.interp(raw[rows], *np.transpose(sorted(known))) if known else offset
        offset = known[-1][1] if known else offset
    period = np.median(np.diff(raw)) if len(raw) > 1 else 0.0
    for rows, known, end in reversed(list(zip(pieces[:-1], noted, edges[1:], strict=False))):
        # LSL replaces a stamp of exactly 0 by its own clock, which leaves a stray first sample.
        if not known and not 0 < local[end] - local[end - 1] < 60:
            local[rows] += local[end] - period - local[end - 1]
    return local
