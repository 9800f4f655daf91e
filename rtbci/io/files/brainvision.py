"""What MNE does not handle in BrainVision recordings: renamed parts, other encodings, truncation and pauses."""

import re
from datetime import datetime
from pathlib import Path, PureWindowsPath

from rtbci.errors import RtbciError
from rtbci.io.files.parts import find_any_case, link
from rtbci.io.files.recording import Notes
from rtbci.text import decode

_BYTES_PER_VALUE = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
_MARKER = re.compile(r"Mk\d+=[^,]*,[^,]*,\d+,\d*,-?\d+(,(\d{20})?)?\s*$")


def stage(path: Path, folder: Path, notes: Notes) -> Path:
    """Lay the recording out in `folder` as MNE expects it, and return the header there."""
    header = decode(path.read_bytes(), path.name).lstrip()
    is_v_amp = path.suffix.lower() == ".ahdr"  # its data have one channel more than the header says
    if not _setting(header, "NumberOfChannels") or not _setting(header, "DataFile"):
        raise RtbciError("This is no complete BrainVision header. Copy it again.")
    data = _part(path, _setting(header, "DataFile"), (".eeg", ".dat"))
    if data is None:
        raise RtbciError(f"Its data file {_setting(header, 'DataFile')} is missing. Put it beside the header.")
    if _setting(header, "DataFormat").upper() != "ASCII":
        header = _check_length(header, data, is_v_amp, notes)
    link(data, folder / "recording.eeg")

    markers = _part(path, _setting(header, "MarkerFile"), (".vmrk", ".amrk"))
    if markers is not None:
        lines = decode(markers.read_bytes(), markers.name).split("\n")
        if lines[-1].startswith("M") and not _MARKER.match(lines[-1]):
            notes.warn(f"Its marker file is cut off in line {len(lines)}. The markers before it were read.")
            lines.pop()
        _write(folder / "recording.vmrk", "\n".join(lines))
    elif _setting(header, "MarkerFile"):
        notes.warn(f"Its marker file {_setting(header, 'MarkerFile')} is missing, so it has no markers.")
    header = _replace(header, "MarkerFile", "recording.vmrk" if markers else "")
    return _write(folder / f"recording{path.suffix.lower()}", _replace(header, "DataFile", "recording.eeg"))


def segment_starts(folder: Path) -> dict[int, float]:
    """For a staged recording, the first sample of each dated segment, and its seconds from the first segment."""
    path = folder / "recording.vmrk"
    text = path.read_text(encoding="utf-8") if path.exists() else ""
    found = re.findall(r"^Mk\d+=New Segment,[^,]*,(\d+),\d*,-?\d+,([12]\d{19})", text, re.MULTILINE)
    dates = {int(position) - 1: datetime.strptime(date, "%Y%m%d%H%M%S%f") for position, date in found}
    return {start: (date - dates[0]).total_seconds() for start, date in sorted(dates.items())} if 0 in dates else {}


def _check_length(header: str, data: Path, n_extra: int, notes: Notes) -> str:
    """The header, with the true number of samples if the data file is cut off."""
    n_channels = int(_setting(header, "NumberOfChannels")) + n_extra
    bytes_per_sample = n_channels * _BYTES_PER_VALUE.get(_setting(header, "BinaryFormat"), 1)
    held, rest = divmod(data.stat().st_size, bytes_per_sample)
    if held == 0:
        raise RtbciError(f"Its data file {data.name} holds no samples. Copy it again.")
    if not rest and held >= int(_setting(header, "DataPoints") or 0):
        return header
    if _setting(header, "DataOrientation").upper() == "VECTORIZED":
        raise RtbciError(f"{data.name} is cut off, and stores channel after channel, so some are lost. Copy it again.")
    notes.warn(f"Its data file is cut off. The {held} samples that it holds were read.")
    return _replace(header, "DataPoints", str(held))


def _part(header: Path, stated: str, extensions: tuple[str, ...]) -> Path | None:
    """The file that the header names, or else the one named like the header."""
    names = [PureWindowsPath(stated.replace("$b", header.stem)).name] + [header.stem + end for end in extensions]
    return next(filter(None, (find_any_case(header.with_name(name)) for name in names if name)), None)


def _setting(text: str, key: str) -> str:
    found = re.search(rf"^{key}[ \t]*=(.*)$", text, re.MULTILINE | re.IGNORECASE)
    return found[1].strip() if found else ""


def _replace(text: str, key: str, value: str) -> str:
    return re.sub(rf"^{key}[ \t]*=.*$", f"{key}={value}", text, flags=re.MULTILINE | re.IGNORECASE)


def _write(path: Path, text: str) -> Path:
    path.write_text(_replace(text, "Codepage", "UTF-8"), encoding="utf-8")
    return path
