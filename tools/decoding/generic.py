"""Rebuild the shipped model, rtbci/decoding/generic.npz: `python -m tools.decoding.generic`."""

import hashlib
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

from rtbci.arrays import one_blas_thread
from rtbci.decoding.model import GENERIC_FILE, Model
from rtbci.offline.training.decoder_report import pool_report
from rtbci.offline.training.pool import Person, pooled_model, study_person
from rtbci.pipeline.config import load_config
from tools.decoding.recordings import EXECUTED_RUNS, HAND_RUNS, LEFT_RIGHT, recording

SUBJECTS = range(1, 13)
CREDIT = (
    "Derived from subjects 1-12 of the EEG Motor Movement/Imagery Dataset 1.0.0, recorded and labelled by Schalk, "
    "McFarland, Hinterberger, Birbaumer and Wolpaw (PhysioNet, doi:10.13026/C28G6P; CC0 as OpenNeuro ds004362)."
)


@cache
def person(subject: int) -> Person:
    """The imagined runs come first, so that they alone set the thresholds of commands."""
    recordings = [recording(subject, run) for run in HAND_RUNS + EXECUTED_RUNS]
    return study_person(recordings, load_config("motor-imagery"), LEFT_RIGHT, None)


def generic(without: int | None = None) -> tuple[Model, list[float]]:
    model, accuracies = pooled_model([person(subject) for subject in SUBJECTS if subject != without])
    markers = {name: name for name in model.header.class_names}
    return replace(model, header=model.header.model_copy(update={"markers": markers, "credit": CREDIT})), accuracies


def generic_without(subject: int) -> Path:
    """The file of a generic model that has never seen this subject. It is kept until the shipped one changes."""
    folder = Path(tempfile.gettempdir()) / f"rtbci-generic-{hashlib.sha256(GENERIC_FILE.read_bytes()).hexdigest()[:12]}"
    folder.mkdir(exist_ok=True)
    if not (path := folder / f"without-{subject}.npz").exists():
        generic(subject)[0].save(path)
    return path


if __name__ == "__main__":
    with one_blas_thread():
        model, accuracies = generic()
    model.save(GENERIC_FILE)
    print(pool_report(model, dict(zip(map(str, SUBJECTS), accuracies, strict=True)), load_config().commands))
