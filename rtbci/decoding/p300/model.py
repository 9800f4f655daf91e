"""A person's response to flashes, as a file. It knows their electrodes, and no keyboard."""

import os
from dataclasses import dataclass
from pathlib import Path

from rtbci.archive import damaged, read_archive, save_archive
from rtbci.decoding.p300.response import OFFSETS_S, Response
from rtbci.errors import RtbciError

_KIND = "flash-response"


@dataclass(frozen=True)
class ResponseModel:
    """A person's learnt P300 response, at these electrodes."""

    ch_names: list[str]
    response: Response

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to `path`."""
        own = self.response
        header = {
            "version": 3,
            "kind": _KIND,
            "ch_names": self.ch_names,
            "weight": own.weight,
            "n_epochs": own.n_epochs,
        }
        save_archive(path, (header, {"scatter": own.scatter, "total": own.total}))


def is_response_model(path: Path) -> bool:
    """True if the file is a P300 model."""
    return path.expanduser().is_file() and read_archive(path.expanduser())[0].get("kind") == _KIND


def load_response(model: "str | os.PathLike[str] | ResponseModel") -> ResponseModel:
    """Read a P300 model's file. A model itself is returned as it is."""
    if isinstance(model, ResponseModel):
        return model
    path = Path(model).expanduser()
    header, arrays = read_archive(path)
    if header.get("kind") != _KIND:
        raise RtbciError(f"{path} decodes imagined movement. Give a speller's model, or none.")
    try:
        names = list(map(str, header["ch_names"]))
        size = len(header["ch_names"]) * len(OFFSETS_S)
        sums = arrays["scatter"].reshape(size, size), arrays["total"].reshape(size)
        return ResponseModel(names, Response(*sums, abs(float(header["weight"])), abs(int(header["n_epochs"]))))
    except (ValueError, LookupError, TypeError) as error:
        raise damaged(path, error) from error
