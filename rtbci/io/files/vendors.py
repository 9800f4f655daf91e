"""EGI, Neuroscan, ANT and whatever else `mne.io.read_raw` opens, where it needs more than the path."""

from pathlib import Path
from typing import Any

import numpy as np

from rtbci.errors import RtbciError
from rtbci.io.files.parts import link
from rtbci.io.files.raw import from_raw
from rtbci.io.files.recording import Contents, Notes

FOLDERS = (".mff", ".ds", ".mefd")
# Those of MNE's extensions that no text table has.
FORMATS = (*FOLDERS, ".cnt", ".nedf", ".eeg", ".nxe", ".sqd", ".con", ".ns3", ".lay", ".snirf", ".hdr")
CURRY = (".cdt", ".dpa", ".cef", ".dap", ".rs3")
_EVENT_TABLE_POINTER = 886  # in Neuroscan's header


def read_mff(path: Path, folder: Path, sfreq: float | None, notes: Notes) -> Contents:
    """Read an EGI .mff folder. Its pauses become gaps."""
    import mne

    raw = mne.io.read_raw_egi(_named(path, folder), preload=True, exclude=[])
    skips = [(note["onset"], note["duration"]) for note in raw.annotations if note["description"] == "BAD_ACQ_SKIP"]
    # Each kind of event is also a line of its own, which would only say "1".
    raw.drop_channels(
        [name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind == "stim"]
    )
    contents = from_raw(raw, sfreq, notes, [1.0] * len(raw.ch_names))
    if skips:  # MNE fills pauses with zeros
        is_real = np.ones(raw.n_times, bool)
        for onset, duration in skips:
            is_real &= (raw.times < onset) | (raw.times >= onset + duration)
        contents.times = contents.times[is_real]
        contents.markers = [marker for marker in contents.markers if marker[1] != "BAD_ACQ_SKIP"]
        for column in contents.columns:
            column.values = column.values[is_real]
        notes.add(f"Gaps in the recording: {len(skips)}, {np.count_nonzero(~is_real) / contents.sfreq:.3g} s in all.")
    return contents


def read_cnt(path: Path, folder: Path, sfreq: float | None, notes: Notes) -> Contents:
    """Read a .cnt file, which is Neuroscan's or ANT's."""
    import mne

    with path.open("rb") as file:
        is_ant = file.read(4) in (b"RIFF", b"RF64")
    if is_ant:
        _check_riff(path)
    raw = mne.io.read_raw_ant(link(path, folder / "recording.cnt"), preload=True) if is_ant else _neuroscan(path)
    if not is_ant:
        raw.set_montage(None)  # MNE makes positions of the traces' layout on Neuroscan's screen
    return from_raw(raw, sfreq, notes, [1.0] * len(raw.ch_names))


def read_any(path: Path, folder: Path, sfreq: float | None, notes: Notes) -> Contents:
    """Read any other format that `mne.io.read_raw` opens."""
    import mne

    return from_raw(mne.io.read_raw(path, preload=True), sfreq, notes)


def _named(path: Path, folder: Path) -> Path:
    return path if path.suffix == path.suffix.lower() else link(path, folder / f"recording{path.suffix.lower()}")


def _check_riff(path: Path) -> None:
    """Refuse an ANT file that is cut off, on which ANT's library can take the whole process down."""
    with path.open("rb") as file:
        head = file.read(12)
    if int.from_bytes(head[4:12] if head.startswith(b"RF64") else head[4:8], "little") > path.stat().st_size:
        raise RtbciError("It is cut off, and ANT's format keeps its header at the end. Copy it again.")


def _neuroscan(path: Path) -> Any:
    import mne

    _check_event_table(path)
    try:
        return mne.io.read_raw_cnt(path, preload=True)
    except RuntimeError:  # the header does not tell whether a sample has 16 or 32 bits
        wide = _neuroscan_as(path, "int32")
    counts = wide.get_data(stop=5000) / np.array([channel["cal"] for channel in wide.info["chs"]])[:, None]
    # Two 16-bit samples read as one move in steps of 65,536.
    is_narrow = np.nanmedian(np.abs(np.diff(counts)).mean(axis=1)) > 2**14
    return _neuroscan_as(path, "int16") if is_narrow else wide


def _neuroscan_as(path: Path, data_format: str) -> Any:
    import mne

    raw = mne.io.read_raw_cnt(path, data_format=data_format)
    if 2 * int(raw.n_times) * len(raw.ch_names) > path.stat().st_size:  # the header's count cannot be true
        raw = mne.io.read_raw_cnt(path, data_format=data_format, recompute_n_samples=True)
    return raw.load_data()


def _check_event_table(path: Path) -> None:
    """Refuse a Neuroscan file whose event table lies beyond its end.

    MNE allocates whatever length the table claims. From 2 GB on, the header cannot point to it.
    """
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(_EVENT_TABLE_POINTER)
        start = int.from_bytes(file.read(4), "little")
        file.seek(start + 1)
        if size < 2e9 and start + int.from_bytes(file.read(4), "little") > size:
            raise RtbciError("It is cut off or damaged: its table of events lies beyond its end. Copy it again.")
