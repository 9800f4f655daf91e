"""Electrode coordinates by name, from one of MNE's montages or from a file that MNE reads."""

import csv
import re
import tempfile
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError, suggest
from rtbci.text import decode, find_delimiter, printable

Coordinates = dict[str, FloatArray]  # x right, y front, z up, in any unit

_TEXT_FORMATS = (".loc", ".locs", ".eloc", ".sfp", ".csd", ".elc", ".txt", ".elp", ".xyz")
_MAX_BYTES = 16 << 20  # 16 MiB, of a montage file other than FIF


def is_file_name(montage: str) -> bool:
    """True if `montage` ends in a file extension."""
    return bool(re.search(r"\.[a-z]\w*$", montage, re.IGNORECASE))


def builtin_name(montage: str) -> str | None:
    """MNE's present spelling of `montage`, if it is one of MNE's."""
    from mne.channels import get_builtin_montages

    wanted = re.sub("^standard_", "colin27_", montage.strip().lower())
    return next((name for name in get_builtin_montages() if name.lower() == wanted), None)


@cache
def builtin(name: str) -> Coordinates:
    """The coordinates of one of MNE's montages."""
    from mne.channels import make_standard_montage

    return _upright(make_standard_montage(name))


def read_montage(montage: str) -> Coordinates:
    """The coordinates in the file `montage`. Raises RtbciError if it is missing or unreadable."""
    import mne

    path = Path(montage).expanduser()
    if not path.is_file():
        raise RtbciError(
            f"input.montage is {montage!r}, which is no file and none of MNE's montages."
            f"{suggest(montage, mne.channels.get_builtin_montages())} Give a file of positions, or one of: "
            f"{', '.join(mne.channels.get_builtin_montages())}."
        )
    try:
        with warnings.catch_warnings(), mne.use_log_level("error"):
            warnings.simplefilter("ignore")
            return _read(path)
    except Exception as error:  # MNE's readers fail with exceptions of every kind
        cause = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        message = f"input.montage: {path} holds no positions that can be read ({cause}). Save a table of name, x, y, z."
        raise RtbciError(printable(message)) from error


def read_coordinate_table(path: Path) -> Coordinates:
    """Read a table of name, x, y and z. MNE's own reader takes neither BIDS's `n/a` nor what spreadsheets save."""
    lines = [line for line in decode(path.read_bytes(), path.name).split("\n") if line.strip(' \t,;"')]
    # A space is the delimiter only if no other gives most lines four cells, since names may hold spaces.
    common = [mark for mark in "\t;|," if 2 * sum(line.count(mark) >= 3 for line in lines) > len(lines)]
    delimiter = find_delimiter(lines, common or [" "], _is_coordinate)
    rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)]
    columns = [0, 1, 2, 3]
    found = {}
    for row in rows:
        heads = [re.sub(r"\s*[(\[].*", "", cell.lower()) for cell in row]
        if {"x", "y", "z"} <= set(heads):
            name = next((k for k, head in enumerate(heads) if re.search("name|label|electrode", head)), 0)
            columns = [name, *map(heads.index, "xyz")]
        elif len(row) > max(columns):
            cells = [row[k] for k in columns[1:]]
            if all(map(_is_coordinate, cells)):
                found[row[columns[0]]] = np.array([_plain_number(cell) for cell in cells], float)
    return found


def _plain_number(cell: str) -> str:
    return cell.strip().replace(",", ".").replace("−", "-")


def _is_coordinate(cell: str) -> bool:
    return bool(re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", _plain_number(cell), re.IGNORECASE))


def _read(path: Path) -> Coordinates:
    from mne import channels

    name = path.name.lower()
    extension = path.suffix.lower()
    if name.endswith((".fif", ".fif.gz")):
        return _from_fif(path)
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError("it is far too large")
    if extension in (".csv", ".tsv"):
        return read_coordinate_table(path)
    digitisers = {
        ".bvct": channels.read_dig_captrak,
        ".xml": channels.read_dig_egi,
        ".hpts": channels.read_dig_hpts,
        ".dat": channels.read_dig_dat,
    }
    if extension in digitisers:
        return _upright(digitisers[extension](path))
    with tempfile.TemporaryDirectory() as folder:  # MNE insists on a lower-case extension, and on plain text
        copy = Path(folder, f"montage{extension}")
        content = path.read_bytes()
        copy.write_bytes(decode(content, path.name).encode() if extension in _TEXT_FORMATS else content)
        coordinates = _upright(channels.read_custom_montage(copy))
    if extension == ".xyz":  # EEGLAB's x points to the nose, and MNE leaves it so
        return {name: np.array([-y, x, z]) for name, (x, y, z) in coordinates.items()}
    return coordinates


def _from_fif(path: Path) -> Coordinates:
    import mne

    try:
        return {channel["ch_name"]: channel["loc"][:3] for channel in mne.io.read_info(path)["chs"]}
    except ValueError:  # it holds digitised points only
        return _upright(mne.channels.read_dig_fif(path))


def _upright(montage: Any) -> Coordinates:
    """The montage's electrodes, turned so that its nasion and ears, if it has them, are where they belong."""
    from mne.transforms import apply_trans, get_ras_to_neuromag_trans

    found = montage.get_positions()
    landmarks = [found[key] for key in ("nasion", "lpa", "rpa")]
    if any(point is None or not np.isfinite(point).all() for point in landmarks):
        return dict(found["ch_pos"])
    to_head = get_ras_to_neuromag_trans(*landmarks)
    return {name: apply_trans(to_head, xyz) for name, xyz in found["ch_pos"].items()}
