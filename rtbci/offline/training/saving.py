"""Saving a trained decoder together with its report and its picture."""

from pathlib import Path
from typing import TYPE_CHECKING

from rtbci.archive import MODEL, picture_path, report_path, write_archive
from rtbci.writing.destination import Destination

if TYPE_CHECKING:
    from rtbci.offline.train import Training


def training_destination(model: Path) -> Destination:
    """Check that a model, its report and its picture can be saved under this name."""
    if not model.name:  # such as ".", which is refused as a folder
        return Destination(model, MODEL)
    return Destination(model, MODEL, [report_path(model).name, picture_path(model).name])


def save_training(training: "Training", report: str, destination: Destination) -> str:
    """Save all three or none. Returns a sentence that names them."""
    from rtbci.offline.training.picture import draw  # late: matplotlib is heavy

    with destination.writing() as draft:
        model = draft / destination.main.name
        write_archive(model, training.model.archive())
        report_path(model).write_text(report + "\n", encoding="utf-8", errors="replace")
        draw(training).savefig(picture_path(model), dpi=100)
    return f"Saved {destination.main}, and its picture as {picture_path(destination.main)}"
