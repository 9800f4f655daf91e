"""A model's container: an .npz of plain arrays, one of which is JSON. Reading it runs no code."""

import json
import os
import uuid
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbci.errors import RtbciError
from rtbci.settings import MAX_ARRAY_BYTES

FORMAT, VERSION, _NEWEST = "rtbci-model", 2, 3  # only a speller's model needs version 3

Arrays = dict[str, NDArray[Any]]


def write_archive(path: Path, header: dict[str, Any], arrays: Arrays) -> None:
    """Whatever goes wrong, `path` holds either the whole new file or what it held before."""
    text = json.dumps({"format": FORMAT, "version": VERSION, **header}, allow_nan=False)
    contents: dict[str, Any] = {"header": np.frombuffer(text.encode(), np.uint8), **arrays}
    partial = path.parent / f".{uuid.uuid4().hex}.partial"
    try:
        try:
            with partial.open("xb") as file:
                np.savez_compressed(file, **contents)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise RtbciError(f"The model cannot be saved as {path}: {error.strerror}. Choose another place.") from error


def read_archive(path: Path) -> tuple[dict[str, Any], Arrays]:
    if not path.is_file():
        raise RtbciError(f"There is no model file {path}. Check the path, or make one with `rtbci train`.")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_ARRAY_BYTES:
                raise ValueError("it is far too large")
            arrays = {name.removesuffix(".npy"): _read_array(archive, name) for name in archive.namelist()}
        header = json.loads(arrays.pop("header").tobytes())
        kind, version = header.pop("format"), header.pop("version")
        if kind != FORMAT or not isinstance(version, int) or version < 1:
            raise ValueError("it has another format")
    except PermissionError as error:
        raise RtbciError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from error
    except Exception as error:  # zipfile, zlib, NumPy and json share no base class
        raise damaged(path, error) from error
    if version > _NEWEST:
        raise RtbciError(
            f"{path} has model format {version}, from a newer rtbci, and this one reads up to {_NEWEST}. "
            "Upgrade rtbci, or train again with this one."
        )
    return header, arrays


def damaged(path: Path, error: Exception) -> RtbciError:
    reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).partition("\n")[0][:100]
    return RtbciError(f"{path} is damaged, or no rtbci model ({reason}). Copy it again, or run `rtbci train` again.")


def _read_array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    with archive.open(name) as file:
        array = np.lib.format.read_array(file, allow_pickle=False)
    if array.dtype.kind not in "fiu" or not np.isfinite(array).all():
        raise ValueError(f"{name} does not hold finite numbers")
    return array
