"""EDF, BDF, GDF, BrainVision, EEGLAB and FIF, through MNE."""

import re
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rtbci.errors import RtbciError
from rtbci.io.files import edf
from rtbci.io.files.channels import marker_text
from rtbci.io.files.recording import Column, Contents, Notes
from rtbci.signal.labels import kind_of, microvolts_per
from rtbci.text import decode

if TYPE_CHECKING:
    from mne.io import BaseRaw

FORMATS = (".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif")
_TYPES = {"eeg": "eeg", "seeg": "eeg", "ecog": "eeg", "dbs": "eeg", "eog": "eog", "stim": "trigger"}
_TRIGGER_SUMS = ("STI 014", "STI101")
_BIOSEMI_TRIGGER_BITS = 0xFFFF  # the bits above report the amplifier's state


def find_any_case(path: Path) -> Path | None:
    """`path`, or the file beside it whose name differs only in case."""
    if path.is_file():
        return path
    return next((other for other in path.parent.iterdir() if other.name.lower() == path.name.lower()), None)


def read_file(path: Path, extension: str, sfreq: float | None, notes: Notes) -> Contents:
    """Read a file whose format is one of `FORMATS`, whatever its own name ends in."""
    import mne

    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        warnings.catch_warnings(record=True) as caught,
        mne.use_log_level("warning"),
    ):
        warnings.simplefilter("always")
        if extension in (".edf", ".bdf"):
            return _read_edf(path, extension, Path(folder), sfreq, notes)
        if extension == ".vhdr":
            raw = mne.io.read_raw_brainvision(_stage_brainvision(path, Path(folder), notes))
            stored = [microvolts_per(raw._orig_units.get(name, "")) or 1.0 for name in raw.ch_names]
        elif extension == ".set":
            raw = _open_eeglab(path, Path(folder), notes)
            stored = [1.0] * len(raw.ch_names)
        elif extension == ".gdf":
            raw = _open_gdf(path, Path(folder), notes)
            stored = list(raw._raw_extras[0]["units"] * 1e6)
        else:
            raw = mne.io.read_raw_fif(path, allow_maxshield="yes")
            stored = None
        if any(re.search("Invalid tag|outside (the )?data range", str(warning.message)) for warning in caught):
            notes.warn(f"It ends after {raw.n_times / raw.info['sfreq']:g} s, sooner than it says: it may be cut off.")
        return from_raw(raw, sfreq, notes, stored)


def from_raw(raw: "BaseRaw", sfreq: float | None, notes: Notes, stored: list[float] | None = None) -> Contents:
    """Take the columns of `raw`. `stored` gives the µV per number in the file, by channel; by default they are volts."""
    import mne

    if not isinstance(raw, mne.io.BaseRaw):
        raise RtbciError(f"Got {type(raw).__name__}. Give the path of a file, or an mne.io.Raw.")
    data = raw.get_data(verbose="error")
    has_sum = any(name in _TRIGGER_SUMS for name in raw.ch_names)
    columns = []
    for k, (name, mne_type) in enumerate(zip(raw.ch_names, raw.get_channel_types(), strict=True)):
        declared = _TYPES.get(mne_type, "other")
        microvolts = stored[k] if stored else 1e6
        if mne_type == "stim" and has_sum and name not in _TRIGGER_SUMS:
            columns.append(Column(f"other: {name}", data[k]))  # one bit of the sum
        elif mne_type == "stim":
            codes = data[k].astype(np.int64) & _BIOSEMI_TRIGGER_BITS if name.lower() == "status" else data[k]
            columns.append(Column(name, codes.astype(np.float64), declared))
        else:
            data[k] *= 1e6 / microvolts
            columns.append(Column(name, data[k], declared, microvolts))
    if raw.info["bads"]:
        notes.add(f"Marked as bad in the file, and kept: {', '.join(raw.info['bads'])}.")
    rate = sfreq or raw.info["sfreq"]
    onsets = (raw.annotations.onset - raw.first_time) * raw.info["sfreq"] / rate
    texts = [marker_text(text) for text in raw.annotations.description]
    return Contents.regular(columns, rate, [(float(t), text) for t, text in zip(onsets, texts, strict=True) if text])


def _read_edf(path: Path, extension: str, folder: Path, sfreq: float | None, notes: Notes) -> Contents:
    import mne

    header = edf.read_header(path)
    sizes = dict(zip(header.labels, header.samples_per_record, strict=True))
    # MNE resamples every channel to the fastest, so a fast microphone or EMG would change the EEG's rate.
    eeg_sizes = [size for label, size in sizes.items() if kind_of(label) == "eeg" and not edf.is_annotations(label)]
    faster = [
        label for label, size in sizes.items() if eeg_sizes and size > max(eeg_sizes) and kind_of(label) == "other"
    ]
    if faster:
        notes.add(f"Left out as not EEG: {', '.join(faster)}.")
    triggers = [label for label in sizes if label.lower() in ("status", "trigger")]
    named = path if path.suffix.lower() == extension else _link(path, folder / f"recording{extension}")
    options: dict[str, Any] = {"exclude": faster, "stim_channel": triggers or None, "verbose": "error"}
    try:
        raw = mne.io.read_raw(named, preload=True, **options)
    except Exception:  # annotations in a Windows code page fail as a bare Exception
        raw = mne.io.read_raw(named, preload=True, encoding="latin1", **options)
    contents = from_raw(raw, sfreq, notes, list(raw._raw_extras[0]["units"] * 1e6))

    kept = [k for k, label in enumerate(header.labels) if label not in faster and not edf.is_annotations(label)]
    for column, k in zip(contents.columns, kept, strict=True):
        # MNE numbers equal labels, and takes any unit that it does not know, such as `uv`, for volts.
        column.label, column.microvolts = header.labels[k], microvolts_per(header.units[k])
    if any(column.microvolts for column in contents.columns):
        for column, k in zip(contents.columns, kept, strict=True):
            if re.fullmatch(r"%|bpm|(deg|°) ?[cf]|.?ohms?|mmhg|cmh2o|m?g|.?s|l/.*", header.units[k].lower()):
                column.declared_type = "trigger" if column.declared_type == "trigger" else "other"
    if header.is_cut_off:
        notes.warn(f"It was cut off or never closed. Read the {raw.n_times / contents.sfreq:g} s that it holds.")
    if header.is_discontinuous:
        starts, markers = edf.read_timing(path, header)
        own_rate, per_record = raw.info["sfreq"], raw.n_times // len(starts)
        pauses = np.round(np.diff(starts) * own_rate) - per_record
        pauses[pauses < 0] = round(own_rate)
        skipped = np.repeat(np.concatenate([[0], np.cumsum(pauses)]), per_record)
        contents.times = (np.arange(raw.n_times) + skipped) / contents.sfreq
        contents.markers = [(seconds * own_rate / contents.sfreq, marker_text(text)) for seconds, text in markers]
        if pauses.any():
            notes.add(f"Gaps in the recording: {np.count_nonzero(pauses)}, {pauses.sum() / own_rate:.3g} s in all.")
    return contents


def _open_gdf(path: Path, folder: Path, notes: Notes) -> "BaseRaw":
    import mne

    return mne.io.read_raw_gdf(_link(path, folder / "recording.gdf"))


def _open_eeglab(path: Path, folder: Path, notes: Notes) -> "BaseRaw":
    import mne

    return mne.io.read_raw_eeglab(path)


def _stage_brainvision(path: Path, folder: Path, notes: Notes) -> Path:
    return path


def _link(source: Path, target: Path) -> Path:
    try:
        target.symlink_to(source.resolve())
    except OSError:  # Windows allows links only in developer mode
        shutil.copyfile(source, target)
    return target
