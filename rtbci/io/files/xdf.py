"""XDF, as LabRecorder and rtbci write it: which stream is the EEG, and where its markers lie."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtbci import blinding
from rtbci.errors import RtbciError, suggest
from rtbci.io.description import text_of
from rtbci.io.files.clock import Grid
from rtbci.io.files.recording import Column, Contents, Notes
from rtbci.io.files.timing import settle
from rtbci.io.files.xdf_offsets import steady_stamps
from rtbci.io.files.xdf_streams import PART_BYTES, RecordedStream, load_parts
from rtbci.io.files.xdf_version_1 import recover_clocks
from rtbci.io.marker_text import MarkerStream
from rtbci.io.xdf import UNBLINDED
from rtbci.signal.channels.columns import is_unicorn
from rtbci.signal.channels.labels import is_electrode, is_marker_type, kind_of
from rtbci.signal.channels.units import microvolts_per
from rtbci.signal.cues import Marker
from rtbci.text import listing

# Stream types, other than EEG, that may hold EEG.
_SIGNAL_TYPES = ("", "exg", "signal", "data", "raw", "ieeg", "ecog", "seeg")
_ANOTHER_CLOCK_S = 3600  # markers that all lie this far outside the EEG were stamped on another clock


def read_xdf(path: Path, sfreq: float | None, wanted: str | None, notes: Notes) -> Contents:
    """Read a file's EEG and markers. `wanted` is the name, source_id, number or type of the EEG stream."""
    (streams,) = load_parts(path, notes, lambda stream: wanted is not None or not stream.output or _is_read(stream))
    recover_clocks(streams, notes)
    if any(blinding.was_blinded(stream.about) and UNBLINDED not in stream.about for stream in streams):
        streams = [_open_part(stream) if stream.output else stream for stream in streams]
        notes.add("It is blinded, so its feedback and rewards are left out. `rtbci unblind` makes a copy with them.")
    eeg = _choose_eeg(streams, wanted)
    steady_stamps(eeg, streams)
    rate, grid = settle(len(eeg.stamps), eeg.stamps, None, eeg.sfreq or None, sfreq, notes)
    markers: list[Marker] = []
    events: list[Marker] = []
    unused = []
    for stream in streams:
        if stream is not eeg and _holds_markers(stream):
            found = _markers(stream, eeg, grid, rate, notes)
            markers += found
            if stream.output == "events":
                events += found
        elif stream is not eeg and not stream.output:
            unused.append(str(stream))
    if unused:
        notes.add(f"Streams left out: {listing(unused)}.")
    return Contents(_columns(eeg), rate, grid.ticks / rate, markers, events)


def read_own_eeg(path: Path, sfreq: float | None, notes: Notes) -> Iterator[Contents]:
    """The EEG of one of rtbci's files, in parts, without markers. Its times are those that the service had."""
    start = None
    for streams in load_parts(path, notes, lambda stream: not stream.output, PART_BYTES):
        recover_clocks(streams, Notes())
        eeg = _choose_eeg(streams, None)
        start = eeg.stamps[0] if start is None else start
        columns = [replace(column, is_electrode=True) for column in _columns(eeg)]  # one part cannot judge them
        yield Contents(columns, sfreq or eeg.sfreq, eeg.stamps - start)


def _open_part(output: RecordedStream) -> RecordedStream:
    """One of a blinded run's streams, with only the rows that anybody may see."""
    rows = np.flatnonzero(blinding.open_rows(output.output, output.rows))
    if len(rows) == len(output.stamps):
        return output
    return replace(
        output,
        rows=[output.rows[row] for row in rows],
        stamps=output.stamps[rows],
        raw_stamps=output.raw_stamps[rows],
        order=output.order[rows],
    )


def _columns(eeg: RecordedStream) -> list[Column]:
    return [Column(one, values, microvolts_per(one.unit)) for one, values in zip(eeg.channels, eeg.rows.T, strict=True)]


def _is_read(output: RecordedStream) -> bool:
    """True for those of rtbci's outputs that are read along with the EEG."""
    return output.output in ("markers", "events", "clock_offset")


def _choose_eeg(streams: list[RecordedStream], wanted: str | None) -> RecordedStream:
    """The one stream that is the EEG. Raise if there is none, or several."""
    everything = listing([str(stream) for stream in streams]) or "no streams"
    named = streams
    if wanted is not None:
        key = str(wanted).strip().lower()
        named = [s for s in streams if key in (s.name.lower(), text_of(s.info, "source_id").lower())]
        named = named or [s for s in streams if key in (str(s.number), s.type)]
        if not named:
            hint = suggest(key, [stream.name for stream in streams])
            raise RtbciError(f"--stream {wanted!r} matches none of its streams: {everything}.{hint}")
    signals = [s for s in named if len(s.stamps) and not s.is_text]
    candidates = (
        [s for s in signals if s.type == "eeg"]
        or [s for s in signals if _looks_like_eeg(s)]
        or (signals if wanted is not None else [])
    )
    if len(candidates) > 1:
        choices = listing([str(stream) for stream in candidates])
        raise RtbciError(f"It holds several EEG streams: {choices}. Choose one by name or number with --stream.")
    if not candidates:
        remedy = "If one of them is EEG, name it with --stream." if signals else "Check what the recorder was given."
        raise RtbciError(f"It has no EEG stream with samples. It holds {everything}. {remedy}")
    return candidates[0]


def _looks_like_eeg(stream: RecordedStream) -> bool:
    if stream.type not in _SIGNAL_TYPES:
        return "eeg" in stream.type and kind_of(stream.type) == "eeg"
    channels = stream.channels
    is_described = any(channel.type.lower() == "eeg" or is_electrode(channel.label) for channel in channels)
    return stream.type == "exg" or is_described or is_unicorn(channels, stream.sfreq)


def _holds_markers(stream: RecordedStream) -> bool:
    if stream.output:
        return stream.output in ("markers", "events")
    if text_of(stream.info, "channel_count") == "1" and stream.channels[0].label == "command":
        return False  # a decoder's commands bear the names of the cues, and would be trained on as such
    is_lone_code = not stream.sfreq and not stream.type and text_of(stream.info, "channel_count") == "1"
    return stream.is_text or is_marker_type(stream.type) or is_lone_code


def _markers(stream: RecordedStream, eeg: RecordedStream, grid: Grid, rate: float, notes: Notes) -> list[Marker]:
    """The markers of one stream, in seconds from the EEG's first sample."""
    if not len(stream.stamps) or not stream.channels:
        return []
    found = MarkerStream(stream.channels, stream.sfreq, stream.type, stream.name).read(
        stream.stamps, stream.rows, is_whole=True
    )
    if stream.is_text and not stream.sfreq and len(found) < len(stream.stamps):
        notes.add(f"Empty markers of {stream.name!r} left out: {len(stream.stamps) - len(found)}.")
    found = [(row, text) for row, text in found if np.isfinite(stream.stamps[row])]
    if not found:
        return []
    rows = [row for row, _ in found]
    # Two machines that both stamp in Unix time agree as they are, and LSL's offsets only move them apart.
    for stamps in (stream.stamps[rows], stream.raw_stamps[rows] + np.median(eeg.stamps - eeg.raw_stamps)):
        seconds = grid.place(stamps) / rate
        outside = np.maximum(-seconds, seconds - grid.ticks[-1] / rate)
        if outside.min() <= _ANOTHER_CLOCK_S:
            if n_outside := np.count_nonzero(outside > 1 / rate):
                notes.add(f"Markers of {stream.name!r} before the first sample or after the last: {n_outside}.")
            return [(float(time), text) for time, (_, text) in zip(seconds, found, strict=True)]
    apart = f"The markers of {stream.name!r} are stamped on another clock than the EEG"
    if not (guess := _offset_by_order(stream, eeg)):
        notes.warn(f"{apart}, so they were left out.")
        return []
    notes.warn(f"{apart}. They were placed by their order in the file, and may all be off by {guess[1]:.2g} s.")
    seconds = grid.place(stream.stamps[rows] + guess[0]) / rate
    return [(float(time), text) for time, (_, text) in zip(seconds, found, strict=True)]


def _offset_by_order(stream: RecordedStream, eeg: RecordedStream) -> tuple[float, float] | None:
    """Estimate a stream's clock offset from the order of the chunks, as a recorder writes each stream in turn.

    Returns the seconds to add to its stamps, and by how much that may be wrong.
    """
    ends = np.flatnonzero(np.diff(eeg.order, append=np.inf))  # of the EEG's chunks
    if len(stream.order) != len(stream.stamps) or len(ends) < 3:
        return None
    after = np.searchsorted(eeg.order[ends], stream.order)
    is_inside = (after > 0) & (after < len(ends)) & np.isfinite(stream.stamps)
    if not is_inside.any():
        return None
    turn_s = np.median(np.diff(eeg.stamps[ends]))
    stamps = stream.stamps[is_inside]
    after = after[is_inside]
    earliest = (eeg.stamps[ends[after - 1]] - turn_s - stamps).max()
    latest = (eeg.stamps[ends[after]] - stamps).min()
    return float(earliest + latest) / 2, max(float(abs(latest - earliest)) / 2, 0.01)
