"""What MNE does not report about EDF and BDF files: truncation, mixed rates, and the upper bits of a Status."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError
from rtbci.text import decode_field


@dataclass(frozen=True)
class EdfHeader:
    """The header of an EDF or BDF file. Its lists have an entry for each signal."""

    labels: list[str]
    units: list[str]
    samples_per_record: list[int]
    bytes_per_sample: int
    records_declared: int  # -1 if the recorder never closed the file
    data_bytes: int
    is_discontinuous: bool

    @property
    def record_bytes(self) -> int:
        """The size of one data record."""
        return sum(self.samples_per_record) * self.bytes_per_sample

    @property
    def n_records(self) -> int:
        """The number of whole data records that the file holds."""
        return self.data_bytes // self.record_bytes

    @property
    def is_cut_off(self) -> bool:
        """Whether the file holds fewer records than it declares, or was never closed."""
        return self.n_records < self.records_declared or self.records_declared < 0


def read_header(path: Path) -> EdfHeader:
    """Read the header of an EDF or BDF file. Raises if the file holds no samples."""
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
        units=[decode_field(field).strip() for field in fields(96, 8)],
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
    """Whether the signal with this label holds annotations, and not samples."""
    return label in ("EDF Annotations", "BDF Annotations")


def signal_bytes(path: Path, header: EdfHeader, signal: int) -> np.ndarray:
    """The bytes of the signal at this position, shape (n_records, n_bytes)."""
    shape = (header.n_records, header.record_bytes)
    records = np.memmap(path, np.uint8, "r", offset=256 * (len(header.labels) + 1), shape=shape)
    edges = np.cumsum([0, *header.samples_per_record]) * header.bytes_per_sample
    return np.array(records[:, edges[signal] : edges[signal + 1]])


def read_status(path: Path, header: EdfHeader, signal: int, n_samples: int) -> FloatArray:
    """All 24 bits of a BDF file's Status channel, for each of `n_samples`. MNE keeps the lower 17."""
    values = signal_bytes(path, header, signal).reshape(-1, 3) @ np.array([1.0, 2**8, 2**16])
    return values[np.arange(n_samples) * len(values) // n_samples]


def _integer(field: bytes) -> int:
    return int(field.strip(b"\x00 "))
