"""The files that commands write."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rtbci.errors import RtbciError


def check_output(path: Path, suffixes: Sequence[str] = ()) -> None:
    """Refuse a path before the work is done, not after."""
    if suffixes and path.suffix.lower() not in suffixes:
        raise RtbciError(f"--out is {path}. Give a name that ends in {' or '.join(suffixes)}.")
    if not path.parent.is_dir():
        raise RtbciError(f"--out lies in {path.parent}, which is no folder. Create it, or give another path.")


@contextmanager
def writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        name = error.filename or "The output"
        raise RtbciError(f"{name} cannot be written: {error.strerror}. Give another --out.") from error
