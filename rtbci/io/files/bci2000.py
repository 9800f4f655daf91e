"""What MNE leaves out of a BCI2000 file: its channels' names, gains and offsets."""

import re
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

from rtbci.errors import RtbciError
from rtbci.io.files.p3speller import speller_markers
from rtbci.io.files.raw import from_raw
from rtbci.io.files.recording import Contents, Notes
from rtbci.signal.channels.units import microvolts_per

SIGNATURES = (b"HeaderLen=", b"BCI2000V=")
_WITH_UNIT = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)([a-z]*)", re.IGNORECASE)


def read_bci2000(path: Path, folder: Path, sfreq: float | None, notes: Notes) -> Contents:
    """Read a BCI2000 .dat file, with the markers of its P3Speller if it has one."""
    import mne

    with path.open("rb") as file:
        stated = re.search(rb"HeaderLen\s*=\s*(\d+)", file.readline(4096))
        if not stated or int(stated[1]) >= path.stat().st_size:  # MNE would wait for the rest for ever
            raise RtbciError("It is cut off inside its header, so it holds no samples. Copy it again.")
        file.seek(0)
        header = file.read(int(stated[1])).decode("latin-1")
    raw = mne.io.read_raw_bci2k(path, preload=True)
    contents = from_raw(raw, sfreq, notes)  # MNE calls the stored numbers volts, so they come back as they are
    signals = [column for column in contents.columns if column.channel.type == "eeg"]
    names = _listed(header, "ChannelNames")
    gains = _listed(header, "SourceChGain")
    offsets = _listed(header, "SourceChOffset")
    if len(gains) < len(signals):
        notes.warn("Its header lacks the channels' gains, so the stored numbers were taken as they are.")
        gains = []
    for k, column in enumerate(signals):
        column.channel = replace(column.channel, label=unquote(names[k]) if k < len(names) else f"Ch{k + 1}")
        column.values -= _number(offsets[k]) if k < len(offsets) else 0.0
        column.microvolts = _number(gains[k]) if gains else None
    contents.markers += speller_markers(path, header, contents.times, notes)
    return contents


def _listed(header: str, key: str) -> list[str]:
    """The entries of a list parameter. They follow their count, or labels in braces."""
    found = re.search(rf"\s{key}=[ \t]*(?:(\d+)|\{{([^}}\n]*)\}})(.*)", header)
    if not found:
        return []
    count, labels, rest = found.groups()
    n_entries = int(count) if count else len(labels.split())
    return rest.partition("//")[0].split()[:n_entries]


def _number(entry: str) -> float:
    """The value of a gain or an offset. It is in µV if the entry has a unit."""
    parts = _WITH_UNIT.fullmatch(entry)
    factor = parts and (microvolts_per(parts[2]) if parts[2] else 1.0)
    if not parts or not factor:
        raise RtbciError(f"Its header gives {entry[:20]!r} as a channel's gain or offset. Export it as EDF or GDF.")
    return float(parts[1]) * factor
