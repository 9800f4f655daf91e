"""Files of markers that lie beside a recording: which of them are its own, and where their cues fall."""

import csv
import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from rtbci.errors import RtbciError
from rtbci.io.files import cells
from rtbci.io.files.bids import sidecar
from rtbci.io.files.recording import Contents, Notes
from rtbci.io.files.side_tables import not_among, read_events
from rtbci.io.marker_text import is_too_busy
from rtbci.signal.cues import Marker
from rtbci.text import decode, listing

_MARKER_FILE = re.compile(
    r"(.*?)(?:interval[-_ ]?)?(?:marker|event|trigger|annotation|cue)s?(?![a-z])"
    r"((?:(?!marker|event|trigger|annotation|cue).)*)\.(?:csv|tsv|txt|json)"
)
_SIGNAL_WORDS = {"eeg", "exg", "raw", "data", "rawdata", "signal", "signals", "samples"}
_ONSET_COLUMNS = ("onset", "latency", "time")
_STAMP_COLUMNS = ("timestamp", "timestamps", "time_stamp")  # these are never counted from the first sample
_MAX_BYTES = 50 << 20
_BCIPY_OFFSET = "starting_offset"


def add_side_markers(contents: Contents, path: Path, notes: Notes) -> None:
    """Read the marker files that are named like the recording, and name those that only may be its own.

    Two names are alike if they differ only in a word for the signal and a word for markers, as X_ExG.csv and
    X_Marker.csv do, or raw_data.csv and triggers.txt.
    """
    folder = path.absolute().parent
    names = sorted(other.name for other in folder.iterdir()) if os.access(folder, os.R_OK) else []
    own_words = _recording_words(path.name)
    doubtful = []
    for name in names:
        parts = _MARKER_FILE.fullmatch(name.lower())
        if not parts or name == path.name or name.startswith("."):
            continue
        if name.endswith("_events.json") and name.removesuffix("json") + "tsv" in names:  # BIDS describes its table
            continue
        words = _words(f"{parts[1]} {parts[2]}")
        shared = min(len(words), len(own_words))
        if words == own_words:
            _add(folder / name, contents, notes)
        elif words[:shared] == own_words[:shared] and words not in map(_recording_words, names):
            doubtful.append(name)
    read_already = sidecar(path, "events.tsv") if doubtful else None
    doubtful = [name for name in doubtful if folder / name != read_already]
    if doubtful:
        tell = notes.add if contents.markers else notes.warn
        tell(
            f"{listing(doubtful)} may hold its markers, or another recording's, and so none was read. "
            f"To have them read, name the file {path.stem}_events{Path(doubtful[0]).suffix}."
        )


def _recording_words(file_name: str) -> list[str]:
    return _words(Path(file_name.lower().removesuffix(".gz")).stem)


def _words(stem: str) -> list[str]:
    return [word for word in re.split(r"[-_. ]+", stem) if word and word not in _SIGNAL_WORDS]


def _add(path: Path, contents: Contents, notes: Notes) -> None:
    events = []
    if path.is_file() and path.stat().st_size < _MAX_BYTES:
        with suppress(OSError):
            events = _from_table(path, contents, notes) or _from_bcipy(path, contents)
    if events:
        contents.markers += not_among(events, contents.markers, contents.sfreq)
        notes.add(f"Markers from {path.name}: {len(events)}.")
    else:
        notes.warn(
            f"{path.name} looks like markers, and none was read. It needs the columns onset, in seconds, and type."
        )


def _from_table(path: Path, contents: Contents, notes: Notes) -> list[Marker]:
    """The cues of the first time column that fits the recording. Times past its end are in some other unit."""
    for column in (*_ONSET_COLUMNS, *_STAMP_COLUMNS):
        remarks = Notes()
        try:
            events = read_events(path, column, remarks)
        except (RtbciError, csv.Error):
            continue
        if is_too_busy(len(events), len(contents.times)):  # a table of samples that has a marker column
            continue
        onsets = np.array([seconds for seconds, _ in events])
        placed = _on_own_clock(onsets, contents) if events else None
        fits_from_start = column in _ONSET_COLUMNS and _fit(onsets, contents)
        if placed is None and not fits_from_start:
            continue
        if placed is not None and fits_from_start and contents.clock and contents.clock.first_s:
            remarks.warn(
                f"The onsets in {path.name} were taken to be on the table's own clock, which begins at "
                f"{contents.clock.first_s:g} s."
            )
        for remark in remarks.warnings:
            notes.warn(remark)
        times = onsets if placed is None else placed
        return [(float(seconds), text) for seconds, (_, text) in zip(times, events, strict=True)]
    return []


def _on_own_clock(onsets: np.ndarray, contents: Contents) -> np.ndarray | None:
    """Seconds from the first sample, if `onsets` are on the clock of the recording's time column."""
    clock = contents.clock
    if clock is None:
        return None
    # A clock that starts at zero proves no unit: any small numbers would fit as milliseconds.
    is_far_from_zero = abs(clock.first_s) > contents.times[-1]
    for unit_s in (1.0, clock.unit_s) if is_far_from_zero else (1.0,):
        times = clock.grid.place(onsets * unit_s) / contents.sfreq
        if _fit(times, contents):
            return times
    return None


def _fit(times: np.ndarray, contents: Contents) -> bool:
    """Whether most of `times` lie in the recording, give or take a second."""
    return bool(len(times) and np.mean((times >= -1) & (times <= contents.times[-1] + 1)) > 0.8)


def _from_bcipy(path: Path, contents: Contents) -> list[Marker]:
    """The markers in a BciPy trigger file.

    Its lines hold a label, a type and a time. One line gives the offset from that clock to the EEG's.
    """
    rows = [line.split() for line in decode(path.read_bytes(), path.name).split("\n") if line.strip()]
    triggers = [(row[0], row[1], cells.number(row[2], ".")) for row in rows if len(row) == 3]
    offset_s = next((seconds for label, _, seconds in triggers if label == _BCIPY_OFFSET), None)
    if offset_s is None:
        return []
    events = [
        (seconds + offset_s, f"{kind}/{label}")
        for label, kind, seconds in triggers
        if seconds is not None and kind not in ("offset", "system")
    ]
    return events if _fit(np.array([seconds for seconds, _ in events]), contents) else []
