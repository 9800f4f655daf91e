"""The tables that lie beside a BIDS recording: its events, its channels and its electrodes."""

import csv
import json
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtbci.channels.labels import standard_name
from rtbci.channels.montages import read_coordinate_table
from rtbci.channels.units import microvolts_per
from rtbci.errors import RtbciError
from rtbci.io.files import cells
from rtbci.io.files.recording import Contents, Notes
from rtbci.io.marker_text import marker_text
from rtbci.text import decode, listing

_NOSE_IS_X = ("ctf", "eeglab", "eeglab-hj", "4dbti", "kityokogawa")
_TEXT_COLUMNS = ("trial_type", "value", "event_type", "type")


def add_sidecars(contents: Contents, path: Path, notes: Notes) -> None:
    if table := sidecar(path, "channels.tsv"):
        _add_channels(contents, table, notes)
    if table := sidecar(path, "electrodes.tsv"):
        _add_electrodes(contents, table)
    if table := sidecar(path, "events.tsv"):
        _add_events(contents, table, notes)


def sidecar(path: Path, suffix: str) -> Path | None:
    """The nearest file with this suffix whose name says nothing that the recording's does not."""
    if not re.search(r"_(i?eeg|meg)$", path.name.partition(".")[0], re.IGNORECASE) or not path.exists():
        return None
    own = set(path.name.lower().split("_")[:-1])
    folders = [path.absolute().parent]
    while re.fullmatch(r"i?eeg|meg|(sub|ses)-.+", folders[-1].name):
        folders.append(folders[-1].parent)
    for folder in folders:
        named = {other: other.name.lower().split("_") for other in sorted(folder.iterdir())}
        fitting = [
            other
            for other, parts in named.items()
            if parts[-1] == suffix and all(part in own or part.startswith("space-") for part in parts[:-1])
        ]
        if fitting:
            return max(fitting, key=lambda other: len(own.intersection(named[other])))
    return None


def _rows(path: Path, needed: str, notes: Notes) -> list[dict[str, str]]:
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


def _add_channels(contents: Contents, path: Path, notes: Notes) -> None:
    rows = {standard_name(row.get("name", "")).lower(): row for row in _rows(path, "name", notes)}
    for column in contents.columns:
        if row := rows.get(standard_name(column.channel.label).lower()):
            column.channel = replace(column.channel, type=row.get("type", column.channel.type))
            column.microvolts = column.microvolts or microvolts_per(row.get("units", ""))
    if bad := [row.get("name", "") for row in rows.values() if row.get("status", "").lower() == "bad"]:
        notes.add(f"Marked as bad in {path.name}, and kept: {listing(bad)}.")


def _add_electrodes(contents: Contents, path: Path) -> None:
    coordinates = {standard_name(name).lower(): xyz for name, xyz in read_coordinate_table(path).items()}
    system = path.with_name(path.name[: -len("electrodes.tsv")] + "coordsystem.json")
    try:
        described = json.loads(decode(system.read_bytes())) if system.is_file() else {}
        is_turned = str(described.get("EEGCoordinateSystem")).lower() in _NOSE_IS_X
    except (ValueError, AttributeError) as error:
        raise RtbciError(f"{system.name} is no JSON table, so the electrodes' axes are unknown. Mend it.") from error
    for column in contents.columns:
        if (xyz := coordinates.get(standard_name(column.channel.label).lower())) is not None:
            x, y, z = xyz.tolist()
            column.channel = replace(column.channel, position=(-y, x, z) if is_turned else (x, y, z))


def _add_events(contents: Contents, path: Path, notes: Notes) -> None:
    """They replace the file's own markers at the same samples, which are the same events by other names."""
    rows, events = _rows(path, "onset", notes), []
    if rows and not any(name in row for row in rows for name in _TEXT_COLUMNS):
        notes.warn(f"{path.name} has no trial_type or value, so all its markers read 'event'. Rename the cues' column.")
    values = Counter(kind for kind, _ in {(row.get("trial_type"), row.get("value")) for row in rows})
    for row in rows:
        onset, text = row.get("onset", ""), next((row[name] for name in _TEXT_COLUMNS if name in row), "event")
        seconds = cells.number(onset, "," if "," in onset and "." not in onset else ".")
        if "trial_type" in row and values[text] > 1:  # as mne-bids tells them apart
            text += f"/{marker_text(row.get('value', 'na'))}"
        if seconds is not None and np.isfinite(seconds):
            events.append((seconds, marker_text(text)))
    taken = {round(seconds * contents.sfreq) + step for seconds, _ in events for step in (-1, 0, 1)}
    own = [(seconds, text) for seconds, text in contents.markers if round(seconds * contents.sfreq) not in taken]
    contents.markers = own + events
    if len(events) < len(rows):
        notes.warn(f"Rows of {path.name} without an onset were skipped: {len(rows) - len(events)}.")
