"""Reading through MNE, and what EDF, BDF, GDF, BrainVision and FIF need besides."""

import io
import logging
import re
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rtbci.arrays import FloatArray, IntArray
from rtbci.errors import RtbciError
from rtbci.io.files import brainvision, edf, gdf, vendors
from rtbci.io.files.bci2000 import read_bci2000
from rtbci.io.files.edf_notes import read_notes
from rtbci.io.files.eeglab import read_eeglab
from rtbci.io.files.joins import insert_gaps
from rtbci.io.files.parts import link
from rtbci.io.files.raw import BIOSEMI_CODES, add_annotations, from_raw
from rtbci.io.files.recording import Contents, Notes
from rtbci.signal.channels.labels import kind_of
from rtbci.signal.channels.units import microvolts_per
from rtbci.text import listing

FORMATS = (".edf", ".bdf", ".gdf", ".vhdr", ".ahdr", ".set", ".fif", *vendors.FORMATS, *vendors.CURRY)
# Formats that share their extensions with tables.
BCI2000 = "BCI2000"
OTHER_BINARY = "binary"


def read_file(path: Path, extension: str, sfreq: float | None, notes: Notes) -> Contents:
    """Read a file whose format is one of `FORMATS`, whatever its own name ends in."""
    import mne

    readers: dict[str, Callable[[Path, Path, float | None, Notes], Contents]] = {
        ".edf": partial(_read_edf, ".edf"),
        ".bdf": partial(_read_edf, ".bdf"),
        ".gdf": _read_gdf,
        ".vhdr": _read_brainvision,
        ".ahdr": _read_brainvision,
        ".set": read_eeglab,
        ".fif": _read_fif,
        ".mff": vendors.read_mff,
        ".cnt": vendors.read_cnt,
        BCI2000: read_bci2000,
    }
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        warnings.catch_warnings(record=True) as caught,
        mne.use_log_level("warning"),
        _no_log(),
    ):
        warnings.simplefilter("always")
        try:
            contents = readers.get(extension, vendors.read_any)(path, Path(folder), sfreq, notes)
        except (ImportError, RuntimeError) as error:
            if not re.search(r"No module named|module \S+ is needed|pip install", str(error)):
                raise
            raise RtbciError(f"MNE needs another package for this format. {' '.join(str(error).split())}") from error
    said = " ".join(str(warning.message) for warning in caught)
    is_checked = extension in (".gdf", ".set")  # by its header; its events may well lie outside its samples
    if (
        not is_checked
        and re.search(r"Invalid tag|Omitted \d+ annotation", said)
        and not any("cut off" in w for w in notes.warnings)
    ):
        notes.warn(f"It seems cut off: it ends after {contents.times[-1]:.4g} s, sooner than its markers or tags say.")
    return contents


@contextmanager
def _no_log() -> Iterator[None]:
    """Silence the readers: MNE can print its warnings as well as raise them, and mffpy prints what it misses."""
    logger = logging.getLogger("mne")
    was_disabled = logger.disabled
    logger.disabled = True
    try:
        with redirect_stdout(io.StringIO()):
            yield
    finally:
        logger.disabled = was_disabled


def _read_edf(extension: str, path: Path, folder: Path, sfreq: float | None, notes: Notes) -> Contents:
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
    # MNE holds a slow trigger channel's values, and does not interpolate them, only if it is told of it.
    fastest = max(size for label, size in sizes.items() if label not in faster and not edf.is_annotations(label))
    triggers = [
        label
        for label, size in sizes.items()
        if (extension == ".bdf" and label.lower() == "status") or (size < fastest and kind_of(label) == "trigger")
    ]
    named = path if path.suffix.lower() == extension else link(path, folder / f"recording{extension}")
    options: dict[str, Any] = {"exclude": faster, "stim_channel": triggers or None, "verbose": "error"}
    try:
        raw = mne.io.read_raw(named, preload=True, **options)
    except Exception:  # annotations in a Windows code page fail as a bare Exception
        raw = mne.io.read_raw(named, preload=True, encoding="latin1", **options)
    kept = [k for k, label in enumerate(header.labels) if label not in faster and not edf.is_annotations(label)]
    for row, k in enumerate(kept):
        if extension == ".bdf" and header.labels[k].lower() == "status":
            status = edf.read_status(path, header, k, raw.n_times)
            raw[row] = raw.get_data(row) % BIOSEMI_CODES + status - status % BIOSEMI_CODES
    raw.set_annotations(None)  # MNE misplaces those of EDF+D, and those that lack an end
    contents = from_raw(raw, sfreq, notes, list(raw._raw_extras[0]["units"] * 1e6))

    for column, k in zip(contents.columns, kept, strict=True):
        # MNE numbers equal labels, and takes any unit that it does not know, such as `uv`, for volts.
        column.channel = replace(column.channel, label=header.labels[k], unit=header.units[k])
        column.microvolts = microvolts_per(header.units[k])
    if header.is_cut_off:
        notes.warn(f"It was cut off or never closed. The {raw.n_times / contents.sfreq:g} s that it holds were read.")
    own_rate = raw.info["sfreq"]
    starts, found = read_notes(path, header)
    if header.is_discontinuous:
        _add_pauses(contents, np.arange(len(starts)) * (raw.n_times // len(starts)), starts, own_rate, notes)
    else:
        found = [note for note in found if -note.duration_s <= note.onset_s <= raw.n_times / own_rate]
    stretch = own_rate / contents.sfreq
    add_annotations(contents, [(note.onset_s * stretch, note.duration_s * stretch, note.text) for note in found], notes)
    return contents


def _read_gdf(path: Path, folder: Path, sfreq: float | None, notes: Notes) -> Contents:
    import mne

    spelt = gdf.stage(path, folder / "recording.gdf", notes)
    raw = mne.io.read_raw_gdf(folder / "recording.gdf", preload=True)
    contents = from_raw(raw, sfreq, notes, list(raw._raw_extras[0]["units"] * 1e6))
    misread = []
    for column, microvolts in zip(contents.columns, spelt, strict=True):
        if column.microvolts == 1e6 and microvolts not in (None, 1e6):  # MNE takes what it does not know for volts
            column.microvolts = microvolts
            misread.append(column.channel.label)
    if misread:
        notes.warn(f"MNE takes {listing(misread)} for volts, far too large. Scaled by the unit in the header instead.")
    return contents


def _read_brainvision(path: Path, folder: Path, sfreq: float | None, notes: Notes) -> Contents:
    import mne

    raw = mne.io.read_raw_brainvision(brainvision.stage(path, folder, notes))
    contents = from_raw(raw, sfreq, notes, [microvolts_per(raw._orig_units.get(n, "")) or 1.0 for n in raw.ch_names])
    starts = {first: seconds for first, seconds in brainvision.segment_starts(folder).items() if first < raw.n_times}
    # A later segment that has no date of its own follows a pause of unknown length.
    segments = [seconds for seconds, text in contents.markers if text.startswith("New Segment/")]
    contents.joins += [seconds for seconds in segments if round(seconds * contents.sfreq) not in starts]
    if len(starts) > 1:
        _add_pauses(contents, np.array(list(starts)), np.array(list(starts.values())), raw.info["sfreq"], notes)
    return contents


def _read_fif(path: Path, folder: Path, sfreq: float | None, notes: Notes) -> Contents:
    import mne

    # A file keeps its own name if it can, since the parts of a split recording refer to each other.
    name = "raw.fif.gz" if path.suffix.lower() == ".gz" else "raw.fif"
    named = path if path.name.endswith((".fif", ".fif.gz")) else link(path, folder / name)
    try:
        raw = mne.io.read_raw_fif(named, allow_maxshield="yes", on_split_missing="warn")
    except ValueError as error:
        held = mne.what(named)
        if held == "epochs":
            return from_raw(mne.read_epochs(named), sfreq, notes)
        if held in ("raw", "unknown"):
            raise
        raise RtbciError(f"It holds MNE's {held} data, and no recording. Give the raw file or the epochs.") from error
    try:
        raw.get_data(start=raw.n_times - 1)
    except (ValueError, RuntimeError):  # its last buffer is incomplete
        whole = int(raw._raw_extras[0]["bounds"][-2]) - raw.first_samp
        if whole <= 0:
            raise RtbciError("It is cut off before its first samples. Copy it again.") from None
        notes.warn(f"It is cut off. The {whole} samples that it holds were read.")
        raw.crop(tmax=raw.times[whole - 1])
    beside = path.with_name(re.sub(r"([-_](raw|eeg))?\.fif(\.gz)?$", "", path.name) + "-eve.fif")
    if beside.is_file() and not len(raw.annotations) and "stim" not in raw.get_channel_types():
        events = mne.read_events(beside)
        onsets = (events[:, 0] - raw.first_samp) / raw.info["sfreq"]
        raw.set_annotations(mne.Annotations(onsets, 0.0, events[:, 2].astype(str)))
    return from_raw(raw, sfreq, notes)


def _add_pauses(contents: Contents, firsts: IntArray, starts: FloatArray, own_rate: float, notes: Notes) -> None:
    """Open a gap wherever a stretch, from sample `firsts[k]` on, starts later than the one before it ends."""
    pauses = np.round(np.diff(starts) * own_rate) - np.diff(firsts)
    pauses[pauses < 0] = round(own_rate)  # a clock that jumped back
    insert_gaps(contents, firsts[1:], pauses)
    if pauses.any():
        notes.add(f"Gaps in the recording: {np.count_nonzero(pauses)}, {pauses.sum() / own_rate:.3g} s in all.")
