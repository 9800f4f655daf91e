"""EEGLAB's .set files, with their samples inside them or in an .fdt file."""

from pathlib import Path
from typing import Any

import numpy as np

from rtbci.errors import RtbciError
from rtbci.io.files.parts import find_any_case, link
from rtbci.io.files.raw import from_raw
from rtbci.io.files.recording import Contents, Notes

_BYTES_PER_VALUE = 4


def read_eeglab(path: Path, folder: Path, sfreq: float | None, notes: Notes) -> Contents:
    """Read a continuous recording or epochs. `folder` is for scratch files."""
    import mne

    if data := find_any_case(path.with_suffix(".fdt")):
        link(data, folder / "recording.fdt")
    header = link(path, folder / "recording.set") if data or path.suffix != ".set" else path
    try:
        try:
            loaded = _with_true_length(mne.io.read_raw_eeglab(header), header, notes)
        except TypeError as error:
            if "trials" not in str(error):
                raise
            loaded = mne.read_epochs_eeglab(header)
    except FileNotFoundError as error:
        raise RtbciError(f"Its data file is missing. Put {path.stem}.fdt beside it.") from error
    return from_raw(loaded, sfreq, notes, [1.0] * len(loaded.ch_names))


def _with_true_length(raw: Any, header: Path, notes: Notes) -> Any:
    """`raw`, with as many samples as its .fdt file holds."""
    import mne

    data = Path(raw.filenames[0])
    if raw.preload or data.suffix.lower() != ".fdt":
        return raw
    n_channels = len(raw.ch_names)
    n_held = data.stat().st_size // (_BYTES_PER_VALUE * n_channels)
    if n_held == 0:
        raise RtbciError(f"Its data file {data.resolve().name} holds no samples. Copy it again.")
    if n_held < raw.n_times:
        notes.warn(f"Its data file is cut off. The {n_held} samples that it holds were read, of {raw.n_times}.")
        return raw.crop(tmax=raw.times[n_held - 1])
    if n_held == raw.n_times:
        return raw
    # A recorder writes the header first, and may never come back to it.
    notes.warn(f"Its header states {raw.n_times} samples. The {n_held} that its data file holds were read.")
    microvolts = np.fromfile(data, "<f4", n_held * n_channels).reshape(n_held, n_channels)
    whole = mne.io.RawArray(1e-6 * microvolts.T.astype(np.float64), raw.info)
    return whole.set_annotations(mne.read_annotations(header))
