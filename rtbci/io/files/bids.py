"""The tables that lie beside a BIDS recording: its events, its channels and its electrodes."""

import json
import re
from dataclasses import replace
from pathlib import Path

from rtbci.errors import RtbciError
from rtbci.io.files.joins import is_boundary
from rtbci.io.files.recording import Contents, Notes
from rtbci.io.files.side_tables import not_among, read_events, read_rows
from rtbci.signal.channels.labels import standard_name
from rtbci.signal.channels.montages import read_coordinate_table
from rtbci.signal.channels.units import microvolts_per
from rtbci.text import decode, listing

_NOSE_IS_X = ("ctf", "eeglab", "eeglab-hj", "4dbti", "kityokogawa")  # values of EEGCoordinateSystem


def add_sidecars(contents: Contents, path: Path, notes: Notes) -> None:
    """Add to `contents` what the BIDS tables beside `path` say of its channels, electrodes and events."""
    if table := sidecar(path, "channels.tsv"):
        _add_channels(contents, table, notes)
    if table := sidecar(path, "electrodes.tsv"):
        _add_electrodes(contents, table)
    if not contents.holds_epochs and (table := sidecar(path, "events.tsv")):
        # They replace the file's own markers at the same samples, which are the same events by other names.
        events = read_events(table, "onset", notes)
        contents.joins += [seconds for seconds, text in contents.markers if is_boundary(text)]
        contents.markers = [*not_among(contents.markers, events, contents.sfreq), *events]


def sidecar(path: Path, suffix: str) -> Path | None:
    """The BIDS file with this suffix that applies to the recording, or None.

    That is the nearest one whose name has no entity that the recording's name lacks.
    """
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


def _add_channels(contents: Contents, path: Path, notes: Notes) -> None:
    rows = {standard_name(row.get("name", "")).lower(): row for row in read_rows(path, "name")}
    for column in contents.columns:
        if row := rows.get(standard_name(column.channel.label).lower()):
            column.channel = replace(column.channel, type=row.get("type", column.channel.type))
            column.microvolts = column.microvolts or microvolts_per(row.get("units", ""))
    bad = [row.get("name", "") for row in rows.values() if row.get("status", "").lower() == "bad"]
    if bad:
        notes.add(f"Marked as bad in {path.name}, and kept: {listing(bad)}.")


def _add_electrodes(contents: Contents, path: Path) -> None:
    coordinates = {standard_name(name).lower(): xyz for name, xyz in read_coordinate_table(path).items()}
    system = path.with_name(path.name[: -len("electrodes.tsv")] + "coordsystem.json")
    try:
        described = json.loads(decode(system.read_bytes(), system.name)) if system.is_file() else {}
        is_turned = str(described.get("EEGCoordinateSystem")).lower() in _NOSE_IS_X
    except (ValueError, AttributeError) as error:
        raise RtbciError(f"{system.name} is no JSON table, so the electrodes' axes are unknown. Mend it.") from error
    for column in contents.columns:
        xyz = coordinates.get(standard_name(column.channel.label).lower())
        if xyz is not None:
            x, y, z = xyz.tolist()
            column.channel = replace(column.channel, position=(-y, x, z) if is_turned else (x, y, z))
