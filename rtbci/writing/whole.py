"""Writing one file so that a crash leaves the old one or the new one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rtbci.errors import WriteError


@contextmanager
def explaining_errors(path: Path) -> Iterator[None]:
    """Turn what the system says about a failed write into a message about `path`."""
    try:
        yield
    except (OSError, WriteError) as error:
        # Where a hidden file has failed on behalf of a result, the message names the result.
        cause = error if isinstance(error, OSError) else error.__cause__
        if not isinstance(cause, OSError):
            raise
        raise WriteError(
            f"{path} cannot be written: {cause.strerror or cause}. What was there before is unchanged. "
            "Free some space, close any program that has it open, or choose another place."
        ) from cause


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary path to write to, which then takes the place of `path`.

    This is for rtbci's own records. Results go through `Destination`, which also asks whose file it would replace.
    """
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    with explaining_errors(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            yield partial
            flush_to_disk(partial)
            partial.replace(path)
        finally:
            with suppress(OSError):
                partial.unlink()


def write_whole(path: Path, text: str) -> None:
    """Replace one of rtbci's own records with `text`."""
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")


def flush_to_disk(path: Path) -> None:
    """Wait until the disk has the file. A network drive may report only now that it is full."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())
