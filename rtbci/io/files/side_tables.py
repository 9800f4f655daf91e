"""Small tables that lie beside a recording, and the cues in them."""

import csv
import os
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from rtbci.errors import RtbciError
from rtbci.io.files import cells
from rtbci.io.files.recording import Contents, Notes
from rtbci.io.marker_text import marker_text
from rtbci.signal.cues import Marker
from rtbci.text import decode

_TEXT_COLUMNS = ("trial_type", "value", "event_type", "type", "label", "description", "marker_value", "marker", "event")
_VALUE_OF = {"trial_type": "value", "type": "marker_value"}
_OF_MARKERS = re.compile(r"[-_. ]?(interval)?[-_ ]?(marker|event|trigger|annotation|cue)s?\.(csv|tsv|txt|json)", re.I)
_LARGEST = 50 << 20


def read_rows(path: Path, needed: str, notes: Notes) -> list[dict[str, str]]:
    lines = [line for line in decode(path.read_bytes(), notes.warn).split("\n") if line.strip('\t ,;"')]
    start = next((k for k, line in enumerate(lines) if re.search(rf'(^|[\t;,|])[" ]*{needed}\b', line, re.I)), None)
    if start is None:
        raise RtbciError(f"{path.name} has no column `{needed}`. Mend that file, or move it away.")
    delimiter = next((mark for mark in "\t;,|" if mark in lines[start]), "\t")
    header, *rows = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    names = [re.sub(r"[ -]+", "_", name.strip().lower()) for name in header]
    return [
        {name: cell.strip() for name, cell in zip(names, row, strict=False) if cell.strip().lower() not in ("", "n/a")}
        for row in rows
    ]


def read_events(path: Path, time_column: str, notes: Notes) -> list[Marker]:
    rows, events = read_rows(path, time_column, notes), []
    if rows and not any(name in row for row in rows for name in _TEXT_COLUMNS):
        notes.warn(f"{path.name} has no trial_type or value, so all its markers read 'event'. Rename the cues' column.")
    columns = [next((name for name in _TEXT_COLUMNS if name in row), "") for row in rows]
    named = [
        (row.get(name, "event"), row.get(_VALUE_OF.get(name, ""), "na"))
        for row, name in zip(rows, columns, strict=True)
    ]
    n_values = Counter(text for text, _ in set(named))
    for row, (text, value) in zip(rows, named, strict=True):
        onset = row.get(time_column, "")
        seconds = cells.number(onset, "," if "," in onset and "." not in onset else ".")
        if seconds is not None and np.isfinite(seconds):  # a kind with several values is told apart as in mne-bids
            events.append((seconds, marker_text(text) + f"/{marker_text(value)}" * (n_values[text] > 1)))
    if len(events) < len(rows):
        notes.warn(f"Rows of {path.name} without an onset were skipped: {len(rows) - len(events)}.")
    return events


def not_among(markers: Sequence[Marker], others: Sequence[Marker], sfreq: float) -> list[Marker]:
    """Those that have none of the `others` within a sample."""
    taken = {round(seconds * sfreq) + step for seconds, _ in others for step in (-1, 0, 1)}
    return [marker for marker in markers if not np.isfinite(marker[0]) or round(marker[0] * sfreq) not in taken]


def add_side_markers(contents: Contents, path: Path, notes: Notes) -> None:
    """From a table with the recording's name and a word for markers, such as NAME_intervalMarker.csv."""
    stems = [path.name[: dot.start()] for dot in re.finditer(r"(_eeg)?\.(?=\D*$)", path.name)]
    for other in sorted(path.absolute().parent.iterdir()) if os.access(path.absolute().parent, os.R_OK) else ():
        if not any(other.name.startswith(stem) and _OF_MARKERS.fullmatch(other.name[len(stem) :]) for stem in stems):
            continue
        if other.name.endswith("_events.json") and other.with_suffix(".tsv").exists():  # BIDS describes its table
            continue
        if other.name != path.name and (events := _understood(other, contents, notes)):
            contents.markers += not_among(events, contents.markers, contents.sfreq)
            notes.add(f"Markers from {other.name}: {len(events)}.")
        elif other.name != path.name:
            notes.warn(
                f"{other.name} looks like markers, and none was read. It needs the columns onset, in seconds, and type."
            )


def _understood(path: Path, contents: Contents, notes: Notes) -> list[Marker]:
    """Times past the end are in some other unit."""
    middle = contents.times[-1] / 2
    for column in ("onset", "latency") if path.is_file() and path.stat().st_size < _LARGEST else ():
        with suppress(RtbciError, OSError, csv.Error):
            events = read_events(path, column, notes)
            onsets, first = np.array([seconds for seconds, _ in events]), contents.first_stamp
            starts = [
                start for start in {first, 0.0} if events and np.mean(abs(onsets - start - middle) <= middle + 1) > 0.8
            ]
            if len(starts) > 1:
                notes.warn(
                    f"The onsets in {path.name} were taken to be on the table's own clock, which begins at {first:g} s."
                )
            if starts:
                return [(seconds - max(starts), text) for seconds, text in events]
    return []
