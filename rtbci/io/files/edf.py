"""What MNE does not report about EDF and BDF files: truncation, mixed rates, and the pauses of EDF+D."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError
from rtbci.signal.cues import Marker
from rtbci.text import decode

_ANNOTATION_LIST = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15[\d.]*)?\x14([^\x00]*)\x00")


@dataclass(frozen=True)
class EdfHeader:
    labels: list[str]
    units: list[str]
    samples_per_record: list[int]
    bytes_per_sample: int
    records_declared: int  # -1 if the recorder never closed the file
    data_bytes: int
    is_discontinuous: bool

    @property
    def record_bytes(self) -> int:
        return sum(self.samples_per_record) * self.bytes_per_sample

    @property
    def n_records(self) -> int:
        return self.data_bytes // self.record_bytes

    @property
    def is_cut_off(self) -> bool:
        return self.n_records < self.records_declared or self.records_declared < 0


def read_header(path: Path) -> EdfHeader:
    size = path.stat().st_size
    with path.open("rb") as file:
        fixed = file.read(256)
        n_signals = _integer(fixed[252:256]) if size >= 256 else 0
        if size < 256 * (n_signals + 1):
            raise RtbciError("It is cut off inside its header, so it holds no samples. Copy it again.")
        signals = file.read(256 * n_signals)

    def fields(offset: int, width: int) -> list[bytes]:
        start = offset * n_signals
        return [signals[start + k * width : start + (k + 1) * width] for k in range(n_signals)]

    header = EdfHeader(
        labels=[field.strip().decode("latin-1") for field in fields(0, 16)],
        units=[decode(field).strip() for field in fields(96, 8)],
        samples_per_record=[_integer(field) for field in fields(216, 8)],
        bytes_per_sample=3 if fixed[0] == 0xFF else 2,
        records_declared=_integer(fixed[236:244]),
        data_bytes=size - 256 * (n_signals + 1),
        is_discontinuous=fixed[192:197] in (b"EDF+D", b"BDF+D"),
    )
    if all(is_annotations(label) for label in header.labels):
        raise RtbciError("It holds annotations only. Give the file with the signals.")
    if header.n_records == 0:
        raise RtbciError("It ends before its first data record, so it holds no samples. Copy it again.")
    return header


def is_annotations(label: str) -> bool:
    return label in ("EDF Annotations", "BDF Annotations")


def read_timing(path: Path, header: EdfHeader) -> tuple[FloatArray, list[Marker]]:
    """When each data record starts, shape (n_records,), and the annotations, in seconds from the first record."""
    shape = (header.n_records, header.record_bytes)
    records = np.memmap(path, np.uint8, "r", offset=256 * (len(header.labels) + 1), shape=shape)
    edges = np.cumsum([0, *header.samples_per_record]) * header.bytes_per_sample
    places = [slice(edges[k], edges[k + 1]) for k, label in enumerate(header.labels) if is_annotations(label)]
    starts, markers = [], []
    for number, record in enumerate(records, 1):
        lists = _ANNOTATION_LIST.findall(b"".join(record[place].tobytes() + b"\x00" for place in places))
        if not lists:
            raise RtbciError(f"It is discontinuous, but data record {number} has no start time. Export it again.")
        starts.append(float(lists[0][0]))
        for onset, texts in lists:
            markers += [
                (float(onset) - starts[0], decode(text + b" ").strip()) for text in texts.split(b"\x14") if text
            ]
    return np.array(starts) - starts[0], markers


def _integer(field: bytes) -> int:
    return int(field.strip(b"\x00 "))
