"""A model's container: an .npz of plain arrays, one of which is JSON. Reading it runs no code."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbci.errors import RtbciError
from rtbci.settings import MAX_ARRAY_BYTES
from rtbci.writing.destination import Destination, ResultKind
from rtbci.writing.recognition import head_of, is_picture

FORMAT = "rtbci-model"
VERSION = 4  # of a decoder; a speller's model stays at version 3

Arrays = dict[str, NDArray[Any]]
Archive = tuple[dict[str, Any], Arrays]  # a model's header and arrays

_PICTURE_WIDTHS = [550 + 320 * n_classes for n_classes in range(1, 7)]  # in pixels, as `draw` makes them


def report_path(model: Path) -> Path:
    """The text that tells how a calibration went, beside its model."""
    return model.with_name(f"{model.stem}-report.txt")


def picture_path(model: Path) -> Path:
    """The picture of a training, beside its model."""
    return model.with_name(f"{model.stem}-report.png")


def _recognise(model: Path) -> list[Path]:
    """The model and those of its report files that rtbci wrote. Empty if `model` is no model."""
    try:
        read_archive(model)
    except RtbciError:
        return []
    found = [model]
    if b"Cross-validation, " in head_of(report_path(model), 1 << 16):
        found.append(report_path(model))
    if is_picture(picture_path(model), lambda width, _: any(abs(width - own) <= 1 for own in _PICTURE_WIDTHS)):
        found.append(picture_path(model))
    return found


MODEL = ResultKind("a model", recognise=_recognise)


def save_archive(path: str | os.PathLike[str], archive: Archive) -> None:
    """Save a model with no report. The report of an earlier model of that name is removed."""
    destination = Destination(path, MODEL)
    with destination.writing() as draft:
        write_archive(draft / destination.main.name, archive)


def write_archive(path: Path, archive: Archive) -> None:
    """Write a model to a new file, in the draft folder of a `Destination`."""
    header, arrays = archive
    text = json.dumps({"format": FORMAT, "version": VERSION, **header}, allow_nan=False)
    contents: dict[str, Any] = {"header": np.frombuffer(text.encode(), np.uint8), **arrays}
    with path.open("xb") as file:
        np.savez_compressed(file, **contents)


def read_archive(path: Path) -> Archive:
    """The header and the arrays of a model file. Raises RtbciError if it is missing, damaged or too new."""
    if not path.is_file():
        raise RtbciError(f"There is no model file {path}. Check the path, or make one with `rtbci train`.")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_ARRAY_BYTES:
                raise ValueError("it is far too large")
            arrays = {name.removesuffix(".npy"): _read_array(archive, name) for name in archive.namelist()}
        header = json.loads(arrays.pop("header").tobytes())
        kind = header.pop("format")
        version = header.pop("version")
        if kind != FORMAT or not isinstance(version, int) or version < 1:
            raise ValueError("it has another format")
    except PermissionError as error:
        raise RtbciError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from error
    except Exception as error:  # zipfile, zlib, NumPy and json share no base class
        raise damaged(path, error) from error
    if version > VERSION:
        raise RtbciError(
            f"{path} has model format {version}, from a newer rtbci, and this one reads up to {VERSION}. "
            "Upgrade rtbci, or train again with this one."
        )
    return header, arrays


def damaged(path: Path, error: Exception) -> RtbciError:
    """The error to raise for a model file that could not be read because of `error`."""
    reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).partition("\n")[0][:100]
    return RtbciError(f"{path} is damaged, or no rtbci model ({reason}). Copy it again, or run `rtbci train` again.")


def _read_array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    with archive.open(name) as file:
        array = np.lib.format.read_array(file, allow_pickle=False)
    if array.dtype.kind not in "fiu" or not np.isfinite(array).all():
        raise ValueError(f"{name} does not hold finite numbers")
    return array
