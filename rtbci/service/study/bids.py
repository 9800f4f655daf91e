"""A study's recordings as a BIDS data set, written by mne-bids."""

import csv
import errno
import re
import warnings
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from rtbci.arrays import one_blas_thread
from rtbci.errors import RtbciError
from rtbci.io.files import Recording, read
from rtbci.io.files.unblinded import write_unblinded
from rtbci.offline.analyze import pipeline_for
from rtbci.offline.report.stored import Stored
from rtbci.offline.report.study import recordings_in
from rtbci.service.study.missing import bridge_missing
from rtbci.service.study.visits import label_of
from rtbci.signal.cues import FINISHED
from rtbci.text import decode
from rtbci.writing.destination import Destination, ResultKind
from rtbci.writing.tables import inert

_MAX_BAD_SHARE = 0.5  # a channel that is bad for more of the recording is exported as bad
_BYTES_PER_SAMPLE = 4  # mne-bids writes float32
_DATA_SET = ResultKind("a BIDS data set", makes_folder=True)


def export(folder: Path, root: Path, unblind: bool = False, tell: Callable[[str], object] = len) -> list[str]:
    """Write the data set, in place of an earlier export. Returns why any recording could not be exported."""
    try:
        import mne_bids  # noqa: F401
        import pybv  # noqa: F401
    except ImportError as error:
        raise RtbciError("The export needs mne-bids. In rtbci's folder, run: pip install '.[bids]'") from error
    others = ["README", "participants.tsv", "participants.json"]
    destination = Destination(
        root / "dataset_description.json", _DATA_SET, others, ["sub-*/ses-*/*_scans.tsv", "sub-*/ses-*/eeg/sub-*"]
    )
    with destination.writing() as draft:
        return _write_data_set(folder, draft, unblind, tell)


def _write_data_set(folder: Path, root: Path, unblind: bool, tell: Callable[[str], object]) -> list[str]:
    import mne_bids

    failures: list[str] = []
    left_out: list[str] = []
    groups: dict[str, set[str]] = {}
    for path, file in recordings_in(folder, failures, left_out, unblind=unblind):
        tell(str(path))
        about = file.stored.about
        try:
            _write_recording(path, file, root)
        except RtbciError as error:
            failures.append(str(error))
        except FileExistsError:
            failures.append(f"{path} is there twice.")
        else:
            if "condition" in about and not file.is_hidden:
                groups.setdefault(f"sub-{label_of(about['participant'])}", set()).add(about["condition"])
    if not (root / "participants.tsv").exists():
        raise RtbciError(" ".join([f"{folder} has no recording to export.", *failures, *left_out]))
    for remark in left_out:
        tell(remark)
    mne_bids.make_dataset_description(path=root, name=folder.absolute().name, overwrite=True, verbose="error")
    if groups:
        _add_groups(root, groups)
        description = {"group": {"Description": "Whether the neurofeedback was real or sham."}}
        mne_bids.update_sidecar_json(_participants_json(root), description, verbose="error")
    if failures or left_out:  # so that it does not look whole. A file's name could identify a person.
        with (root / "README").open("a", encoding="utf-8") as readme:
            readme.write(
                "\nNot all recordings of the study's folder are here. `rtbci bids` names those it leaves out.\n"
            )
    return failures


def _write_recording(path: Path, file: Stored, root: Path) -> None:
    import mne_bids

    about = file.stored.about
    if "visit" not in about:
        raise RtbciError(f"{path} names no participant and visit. Record it from the console's start page.")
    place = {"session": f"{int(about['visit']):02d}", "run": f"{int(about['run']):02d}", "root": root}
    target = mne_bids.BIDSPath(
        label_of(about["participant"]), task=label_of(about["protocol"]), datatype="eeg", **place
    )
    raw = _raw(_read(path, file), file)
    with warnings.catch_warnings(action="ignore"):
        mne_bids.write_raw_bids(raw, target, allow_preload=True, format="BrainVision", verbose="error")
    samples = target.copy().update(suffix="eeg", extension=".eeg").fpath
    if samples.stat().st_size < _BYTES_PER_SAMPLE * raw.n_times * len(raw.ch_names):
        raise OSError(errno.ENOSPC, "the disk took only a part of it")  # NumPy's `tofile` does not always say so
    maker = {"Manufacturer": about.get("manufacturer", "n/a")}  # mne-bids names that of the file's format
    mne_bids.update_sidecar_json(target.copy().update(suffix="eeg", extension=".json"), maker, verbose="error")


def _participants_json(root: Path) -> Any:
    from mne_bids import BIDSPath

    return BIDSPath(root=root, suffix="participants", extension=".json", check=False)


def _read(path: Path, file: Stored) -> Recording:
    """A blinded recording comes with its rewards and results only if the export is unblinded."""
    if not (file.config.feedback.is_blinded and file.unblind):
        return read(path)
    with TemporaryDirectory(prefix="rtbci-") as folder:
        copy = Path(folder, path.name)
        write_unblinded(path, copy)
        return read(copy)


def _raw(recording: Recording, file: Stored) -> Any:
    with pipeline_for(recording, file.config.only()) as pipeline, one_blas_thread():
        states = [chunk.states for chunk in pipeline.cleaned(recording.as_sent(), recording.times) if chunk.ends_block]
    status = pipeline.status("preprocess")
    used = [recording.channels()[k].label for k in status.facts["channel_plan"].columns[: len(pipeline.ch_names)]]
    raw = _every_channel(recording, used)
    is_bad = np.mean(np.array(states) > 0, axis=0) > _MAX_BAD_SHARE if states else []
    raw.info["bads"] = [name for name, bad in zip(used, is_bad, strict=False) if bad and name in raw.ch_names]
    raw.info["line_freq"] = status.sections["input"]["mains_hz"]
    _set_events(raw, recording, file)
    bridge_missing(raw)
    raw.rename_channels(_for_table, verbose="error")
    return raw


def _every_channel(recording: Recording, used: Collection[str]) -> Any:
    """The recording as an MNE `Raw` with all its channels, and positions only where the amplifier gave them."""
    import mne

    raw = replace(recording, markers=[(at, _for_table(text)) for at, text in recording.markers]).to_mne()
    for channel in recording.channels():
        if channel.label in recording.left_out and channel.type != "trigger":
            body = re.search("ecg|ekg|emg", channel.label.lower())
            if channel.label in used:
                kind = "eeg"
            elif body:
                kind = body[0].replace("k", "c")
            else:
                kind = "misc"
            values = recording.left_out[channel.label][None] * (1 if kind == "misc" else 1e-6)
            other = mne.io.RawArray(values, mne.create_info([channel.label], recording.sfreq, kind), verbose="error")
            raw.add_channels([other], force_update_info=True)
    if not any(channel.position for channel in recording.channels()):
        raw.set_montage(None)
    return raw


def _set_events(raw: Any, recording: Recording, file: Stored) -> None:
    notes = raw.annotations
    # By rtbci's own events, as a user's marker may read the same. In the export, gaps are closed.
    edges = [(at, text) for at, text in file.events if text.startswith("block:") or text == FINISHED]
    onsets = np.interp([at for at, _ in edges], recording.times, raw.times)
    notes.duration[:] = 0
    for (_, text), onset, seconds in zip(edges, onsets, np.diff(onsets, append=raw.times[-1]), strict=True):
        is_own = (notes.description == text) & (np.abs(notes.onset - onset) < 2 / recording.sfreq)
        notes.duration[is_own] = max(seconds, 0) if text != FINISHED else 0


def _for_table(text: str) -> str:
    """A marker or a channel's name as a cell. mne-bids quotes nothing, and drops the blanks at a line's ends."""
    return inert(text.replace('"', "”")).strip() or "(empty)"


def _add_groups(root: Path, groups: dict[str, set[str]]) -> None:
    path = root / "participants.tsv"
    header, *rows = csv.reader(decode(path.read_bytes(), path).splitlines(), delimiter="\t")
    lines = [[*header, "group"], *([*row, " and ".join(sorted(groups.get(row[0], ["n/a"])))] for row in rows)]
    path.write_text("".join("\t".join(line) + "\n" for line in lines), encoding="utf-8")
