"""Small tables that lie beside a recording, and the cues in them."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rtbci.errors import RtbciError
from rtbci.io.files import cells
from rtbci.io.files.recording import Notes
from rtbci.io.marker_text import marker_text
from rtbci.signal.cues import Marker
from rtbci.text import decode, find_delimiter

_TEXT_COLUMNS = (
    "trial_type",
    "value",
    "event_type",
    "type",
    "label",
    "description",
    "marker_value",
    "marker",
    "event",
    "code",
    "trigger",
)
_IN_SECONDS = re.compile(r"\s*[(\[](s|secs?|seconds)[)\]]$")
_VALUE_OF = {"trial_type": "value", "type": "marker_value"}


def read_rows(path: Path, needed: str) -> list[dict[str, str]]:
    """The rows below the header that has the column `needed`, each as its filled cells by column name.

    The names are in lower case, with underscores between their words.
    """
    lines = [line for line in decode(path.read_bytes(), path.name).split("\n") if line.strip('\t ,;"')]
    heading = re.compile(rf'(^|[\t;,|])[" ]*{needed.replace("_", "[ _-]")}\b', re.IGNORECASE)
    start = next((k for k, line in enumerate(lines) if heading.search(line)), None)
    if start is None:
        raise RtbciError(f"{path.name} has no column `{needed}`. Mend that file, or move it away.")
    in_header = [mark for mark in "\t;,|" if mark in lines[start]]
    delimiter = find_delimiter(lines[start:], in_header or ["\t"], cells.is_value)
    header, *rows = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    names = [re.sub(r"[ -]+", "_", _IN_SECONDS.sub("", name.strip().lower())) for name in header]
    return [
        {name: cell.strip() for name, cell in zip(names, row, strict=False) if cell.strip().lower() not in ("", "n/a")}
        for row in rows
    ]


def read_events(path: Path, time_column: str, notes: Notes) -> list[Marker]:
    """The markers in a table of events, at the times in `time_column`."""
    rows = read_rows(path, time_column)
    if rows and not any(name in row for row in rows for name in _TEXT_COLUMNS):
        notes.warn(f"{path.name} has no trial_type or value, so all its markers read 'event'. Rename the cues' column.")
    columns = [next((name for name in _TEXT_COLUMNS if name in row), "") for row in rows]
    named = [
        (row.get(name, "event"), row.get(_VALUE_OF.get(name, ""), "na"))
        for row, name in zip(rows, columns, strict=True)
    ]
    n_values = Counter(text for text, _ in set(named))
    events = []
    for row, (text, value) in zip(rows, named, strict=True):
        onset = row.get(time_column, "")
        seconds = cells.number(onset, "," if "," in onset and "." not in onset else ".")
        if seconds is None and time_column.startswith("time"):
            seconds = cells.clock_time(onset)
        if seconds is not None and np.isfinite(seconds):
            marker = marker_text(text)
            if n_values[text] > 1:  # a kind with several values is told apart as in mne-bids
                marker += f"/{marker_text(value)}"
            events.append((seconds, marker))
    if len(events) < len(rows):
        notes.warn(f"Rows of {path.name} without an onset were skipped: {len(rows) - len(events)}.")
    return events


def not_among(markers: Sequence[Marker], others: Sequence[Marker], sfreq: float) -> list[Marker]:
    """The `markers` that have none of the `others` within a sample."""
    taken = {round(seconds * sfreq) + step for seconds, _ in others for step in (-1, 0, 1)}
    return [marker for marker in markers if not np.isfinite(marker[0]) or round(marker[0] * sfreq) not in taken]
