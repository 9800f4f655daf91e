"""Where a calibration's model is saved, and a summary of the report beside it."""

import re
from pathlib import Path

from rtbci.archive import report_path
from rtbci.text import decode


def model_for(recording: Path, study: Path) -> Path:
    """The path of the model that is trained on this recording of a study."""
    return study / "models" / f"{recording.stem.removesuffix('_eeg')}.npz"


def verdict_of(model: Path) -> str:
    """The accuracy and the report's last sentences. Empty if there is no report."""
    path = report_path(model)
    if not path.is_file():
        return ""
    report = decode(path.read_bytes(), path).strip()
    accuracy = re.search(r"accuracy +([\d.]+ %)", report)
    last_paragraph = report.rpartition("\n\n")[2]
    return f"{accuracy[1]} right. {last_paragraph}" if accuracy else ""
