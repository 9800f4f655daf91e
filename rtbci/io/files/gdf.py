"""What MNE does not handle in GDF files: truncation, and units spelt in other ways than `uV`."""

from pathlib import Path

import numpy as np

from rtbci.errors import RtbciError
from rtbci.io.files.recording import Notes
from rtbci.signal.channels.units import microvolts_per
from rtbci.text import decode_field

_BYTES_OF_TYPE = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 8, 8: 8, 16: 4, 17: 8}
_RECORD_COUNT = slice(236, 244)  # bytes of the header
_TABLE_HEAD = 8  # bytes before the events in the event table


def stage(path: Path, target: Path, notes: Notes) -> list[float | None]:
    """Copy to `target` as much as is whole. Returns the µV per unit that the header spells out, by channel."""
    data = bytearray(path.read_bytes())
    is_version_1 = data.startswith(b"GDF 1")
    n_channels = _integer(data[252 : 256 if is_version_1 else 254])
    start = _integer(data[184:192]) if is_version_1 else 256 * _integer(data[184:186])
    if len(data) <= max(start, 256 * (n_channels + 1)):
        raise RtbciError("It is cut off inside its header, so it holds no samples. Copy it again.")
    sizes, types = np.frombuffer(bytes(data[256 + 216 * n_channels : 256 + 224 * n_channels]), "<i4").reshape(2, -1)
    unknown = set(types.tolist()) - set(_BYTES_OF_TYPE)
    if unknown:
        raise RtbciError(
            f"Its samples are of GDF type {unknown.pop()}, which MNE cannot read. Export it as EDF or BDF."
        )
    record_bytes = sum(int(size) * _BYTES_OF_TYPE[code] for size, code in zip(sizes, types, strict=True))
    declared = _integer(data[_RECORD_COUNT])
    held = (len(data) - start) // record_bytes
    n_records = declared if 0 < declared <= held else held
    if n_records == 0:
        raise RtbciError("It ends before its first data record, so it holds no samples. Copy it again.")
    end = start + n_records * record_bytes
    table = data[end:]
    if n_records != declared or not _is_whole(table, data[4:8] < b"1.94"):
        if n_records != declared or table:
            notes.warn("It was cut off or never closed. The samples that it holds were read; its events are lost.")
        data[_RECORD_COUNT] = n_records.to_bytes(8, "little")
        data[end:] = b"\x00" if is_version_1 else b""  # no event table, as MNE expects it
    target.write_bytes(data)
    width = 8 if is_version_1 else 6
    first = 256 + 96 * n_channels
    units = [data[first + k * width : first + (k + 1) * width] for k in range(n_channels)]
    return [microvolts_per(decode_field(bytes(unit).split(b"\x00")[0])) for unit in units]


def _is_whole(table: bytearray, is_old: bool) -> bool:
    """Whether the event table is as long as its count of events requires."""
    if len(table) < _TABLE_HEAD:
        return False
    n_events = _integer(table[4:8] if is_old else table[1:4])
    return len(table) >= _TABLE_HEAD + n_events * (12 if table[0] == 3 else 6)


def _integer(field: bytearray) -> int:
    return int.from_bytes(field, "little")
