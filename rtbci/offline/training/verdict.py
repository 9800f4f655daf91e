"""How a calibration went, which is kept beside its model."""

import re
from pathlib import Path

from rtbci.archive import report_path
from rtbci.text import decode


def model_for(recording: Path, study: Path) -> Path:
    return study / "models" / f"{recording.stem.removesuffix('_eeg')}.npz"


def verdict_of(model: Path) -> str:
    """The accuracy and the report's last sentences. Empty if there is no report."""
    if not (path := report_path(model)).is_file():
        return ""
    report = decode(path.read_bytes(), path).strip()
    accuracy = re.search(r"accuracy +([\d.]+ %)", report)
    return f"{accuracy[1]} right. {report.rpartition(chr(10) * 2)[2]}" if accuracy else ""
