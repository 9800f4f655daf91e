"""The entry point: check the options, choose a format's reader, and explain every failure."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING

from rtbci.errors import RtbciError, suggest
from rtbci.io.files import bci2000, mne_formats, vendors
from rtbci.io.files.bids import add_sidecars
from rtbci.io.files.channels import to_recording
from rtbci.io.files.joins import open_joins
from rtbci.io.files.parts import HEADERS_OF, header_of
from rtbci.io.files.raw import from_raw
from rtbci.io.files.recording import Contents, Notes, Recording
from rtbci.io.files.side_markers import add_side_markers
from rtbci.signal.channels.units import microvolts_per
from rtbci.signal.cues import with_drawn_cues_only
from rtbci.text import printable

if TYPE_CHECKING:
    from mne.io import BaseRaw

_SIGNATURES = {b"XDF:": ".xdf", b"0       ": ".edf", b"\xffBIOSEMI": ".bdf", b"GDF 1.": ".gdf", b"GDF 2.": ".gdf"}
_NIHON_KOHDEN = (b"EEG-", b"QI-")
_ARRAYS = (".mat", ".npz", ".npy")


def read(
    path: "str | os.PathLike[str] | BaseRaw",
    *,
    sfreq: float | None = None,
    unit: str | None = None,
    stream: str | None = None,
) -> Recording:
    """Read a recording, or take an `mne.io.Raw` or `mne.Epochs`.

    `sfreq` (Hz) and `unit` (V, mV, uV or nV, of the numbers as stored) replace what the file says or leaves unsaid.
    `stream` picks the EEG stream of an XDF file by name, source id or number.
    """
    microvolts = _checked(sfreq, unit)
    notes = Notes()
    file = Path(path) if isinstance(path, str | os.PathLike) else None
    name = str(file) if file else "The recording"
    with _explained(name):
        if file:
            contents = _open(file, sfreq, stream, notes)
        else:
            contents = from_raw(path, sfreq, notes)
            open_joins(contents, notes)
        recording = to_recording(contents, microvolts, notes)
    notes.issue(name)
    return replace(recording, markers=with_drawn_cues_only(recording.markers, contents.events))


def read_own(path: Path, notes: Notes, sfreq: float | None = None, unit: str | None = None) -> Iterator[Recording]:
    """Read an XDF file of rtbci's, a few minutes at a time and without its markers. Damage is added to `notes`."""
    from rtbci.io.files.xdf import read_own_eeg

    microvolts = _checked(sfreq, unit)
    with _explained(str(path)):
        for contents in read_own_eeg(path, sfreq, notes):
            yield to_recording(contents, microvolts, Notes())


def _checked(sfreq: float | None, unit: str | None) -> float | None:
    """Check both options, and return the µV per `unit`."""
    if sfreq is not None and not (isinstance(sfreq, Real) and math.isfinite(sfreq) and sfreq > 0):
        raise RtbciError(f"--sfreq is {sfreq!r}. Give the sampling rate in Hz, such as 250.")
    microvolts = None if unit is None else microvolts_per(str(unit))
    if unit is not None and microvolts is None:
        raise RtbciError(f"--unit is {unit!r}, which is no voltage. Give V, mV, uV or nV.")
    return microvolts


@contextmanager
def _explained(name: str) -> Iterator[None]:
    """Turn any failure into an `RtbciError` that names the file, the cause and the remedy."""
    try:
        yield
    except RtbciError as error:
        raise RtbciError(printable(f"{name}: {error}")) from error.__cause__
    except MemoryError as error:
        raise RtbciError(printable(f"{name}: It does not fit in memory. Split it into shorter files.")) from error
    except PermissionError as error:
        message = f"{name}: Cannot open it ({error.strerror}). Check its permissions, and close programs that use it."
        raise RtbciError(printable(message)) from error
    except Exception as error:  # the format libraries fail on a damaged file with exceptions of every kind
        cause = str(error).strip() or type(error).__name__
        message = f"{name}: It is cut off, damaged or of another format ({cause}). Copy or export it again."
        raise RtbciError(printable(message)) from error


def _open(path: Path, sfreq: float | None, stream: str | None, notes: Notes) -> Contents:
    path = _main_file(path.expanduser())
    extension = _format_of(path)
    if extension == ".xdf":
        from rtbci.io.files.xdf import read_xdf

        return read_xdf(path, sfreq, stream, notes)
    if extension in _ARRAYS:
        from rtbci.io.files.arrays import read_arrays

        contents = read_arrays(path, sfreq, stream, notes)
        add_side_markers(contents, path, notes)
    elif extension in (*mne_formats.FORMATS, mne_formats.BCI2000, mne_formats.OTHER_BINARY):
        contents = mne_formats.read_file(path, extension, sfreq, notes)
        add_sidecars(contents, path, notes)
        if not contents.holds_epochs:
            add_side_markers(contents, path, notes)
        open_joins(contents, notes)  # last, as side files count the samples that the file holds
    else:
        from rtbci.io.files.exports import read_export

        contents = read_export(path, sfreq, notes)
        add_side_markers(contents, path, notes)
    if stream is not None and extension not in _ARRAYS:
        notes.add("--stream was ignored: only XDF, .mat and .npz files hold several signals.")
    return contents


def _main_file(path: Path) -> Path:
    """`path`, or the header beside it if it is the data or marker part of a recording."""
    for folder in (path, path.parent):
        if folder.suffix.lower() in vendors.FOLDERS and folder.is_dir() and path.exists():
            return folder
    if path.is_dir():
        raise RtbciError(f"This is a folder. Give a recording inside it, or several, as in {path / '*.edf'}.")
    if not path.is_file():
        nearby = [other.name for other in path.parent.iterdir() if other != path] if path.parent.is_dir() else []
        raise RtbciError("There is no such file." + (suggest(path.name, nearby) or " Check the path."))
    if path.stat().st_size == 0:
        raise RtbciError("The file is empty. Check that it was saved or copied completely.")
    header = header_of(path)
    extension = path.suffix.lower()
    # Tables are named .dat too, and Nihon Kohden's .eeg is whole.
    if header is None and extension in HEADERS_OF and extension != ".dat" and not _head(path).startswith(_NIHON_KOHDEN):
        wanted = path.with_suffix(HEADERS_OF[extension][0])
        raise RtbciError(f"This is one part of a recording, and its main file is missing. Put {wanted.name} beside it.")
    return header or path


def _format_of(path: Path) -> str:
    """The usual extension of the file's format. The first bytes outrank the name."""
    if path.is_dir():
        return path.suffix.lower()
    head = _head(path)
    if head.startswith(bci2000.SIGNATURES):
        return mne_formats.BCI2000
    for signature, extension in _SIGNATURES.items():
        # A table padded with spaces can start like EDF, but it has line ends.
        if head.startswith(signature) and not (extension == ".edf" and b"\n" in head):
            return extension
    # An EDF header states its own length: 256 bytes, and as many again for each signal.
    length = head[184:192].strip()
    n_signals = head[252:256].strip()
    if length.isdigit() and n_signals.isdigit() and int(length) == 256 * (int(n_signals) + 1):  # whatever its version
        return ".bdf" if path.suffix.lower() == ".bdf" else ".edf"
    if head.startswith((b"version https://git-lfs", b"/annex/objects")):
        raise RtbciError("This is a pointer to the recording. Fetch the data with `git lfs pull` or `datalad get`.")
    name = path.name.lower()
    if name.endswith((".xdfz", ".xdf.gz")):
        return ".xdf"
    extension = Path(name.removesuffix(".gz")).suffix
    if extension in _SIGNATURES.values():
        raise RtbciError(
            f"It does not start as {extension[1:].upper()} files do. Correct its extension, or export it again."
        )
    if extension == ".data" and path.with_suffix(".head").is_file():  # Nicolet
        return mne_formats.OTHER_BINARY
    return extension


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(256)
