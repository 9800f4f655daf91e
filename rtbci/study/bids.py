"""A study's recordings as a BIDS data set, written by mne-bids."""

import csv
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rtbci.errors import RtbciError
from rtbci.io.files import read
from rtbci.offline.analyze import pipeline_for
from rtbci.offline.report.stored import Stored
from rtbci.offline.report.study import recordings_in
from rtbci.study.visits import label_of

_MAINS_FROM_S = 20


def export(folder: Path, root: Path, unblind: bool = False, tell: Callable[[str], object] = len) -> list[str]:
    """Returns why any recording was left out."""
    try:
        import mne_bids
        import pybv  # noqa: F401
    except ImportError as error:
        raise RtbciError("The export needs mne-bids and pybv. Run: pip install 'rtbci[bids]'") from error
    if root.exists() and (not root.is_dir() or any(root.iterdir())):
        raise RtbciError(f"{root} is not an empty folder, and nothing is overwritten. Give another --out.")
    failures, left_out, groups = list[str](), list[str](), dict[str, set[str]]()
    for path, file in recordings_in(folder, failures, left_out):
        tell(str(path))
        try:
            about = file.stored.about
            if "visit" not in about:
                raise RtbciError(f"{path} names no participant and visit. Record it from the console's start page.")
            subject, is_hidden = label_of(about["participant"]), file.config.feedback.is_blinded and not unblind
            place = {"session": f"{int(about['visit']):02d}", "run": f"{int(about['run']):02d}", "root": root}
            target = mne_bids.BIDSPath(subject, task=label_of(about["protocol"]), datatype="eeg", **place)
            raw = _raw(path, file, is_hidden)
            with warnings.catch_warnings(action="ignore"):
                mne_bids.write_raw_bids(raw, target, allow_preload=True, format="BrainVision", verbose="error")
        except (RtbciError, FileExistsError) as error:
            failures.append(str(error) if isinstance(error, RtbciError) else f"{path} is there twice.")
            continue
        if "condition" in about and not is_hidden:
            groups.setdefault(f"sub-{subject}", set()).add(about["condition"])
    for remark in left_out:
        tell(remark)
    if (root / "participants.tsv").exists():
        mne_bids.make_dataset_description(path=root, name=folder.absolute().name, overwrite=True, verbose="error")
    if groups:
        _add_groups(root, groups)
        description = {"group": {"Description": "Whether the neurofeedback was real or sham."}}
        mne_bids.update_sidecar_json(_participants_json(root), description, verbose="error")
    return failures


def _participants_json(root: Path) -> Any:
    from mne_bids import BIDSPath

    return BIDSPath(root=root, suffix="participants", extension=".json", check=False)


def _raw(path: Path, file: Stored, is_hidden: bool) -> Any:
    recording = read(path)
    # BrainVision has no NaN.
    raw = replace(recording, samples=np.nan_to_num(recording.samples), eog=np.nan_to_num(recording.eog)).to_mne()
    notes = raw.annotations
    if is_hidden:  # rewards follow the EEG only if the feedback is real
        notes.delete(np.flatnonzero(notes.description == "reward"))
    # From the annotations themselves, in which gaps are closed.
    edges = [k for k, text in enumerate(notes.description) if text.startswith("block:") or text == "finished"]
    notes.duration[:] = 0
    notes.duration[edges] = np.diff(notes.onset[edges], append=raw.times[-1]).clip(0)
    notes.duration[notes.description == "finished"] = 0
    notes.rename({text: " ".join(text.split()) for text in set(notes.description)})  # a tab would break events.tsv
    start = recording.cropped(slice(round(_MAINS_FROM_S * recording.sfreq)))
    with pipeline_for(start, file.config.only()) as pipeline:
        pipeline.process(start.as_sent(), start.times)
    raw.info["line_freq"] = pipeline.status("preprocess").sections["input"]["mains_hz"]
    return raw


def _add_groups(root: Path, groups: dict[str, set[str]]) -> None:
    path = root / "participants.tsv"
    header, *rows = csv.reader(path.read_text(encoding="utf-8-sig").splitlines(), delimiter="\t")
    lines = [[*header, "group"], *([*row, " and ".join(sorted(groups.get(row[0], ["n/a"])))] for row in rows)]
    path.write_text("".join("\t".join(line) + "\n" for line in lines), encoding="utf-8")
