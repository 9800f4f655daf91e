"""Recordings made of several files, whose names may have changed since they were written."""

import shutil
from pathlib import Path

HEADER_OF = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr", ".fdt": ".set"}


def header_of(path: Path) -> Path | None:
    """The header beside `path`, if that is the data or marker part of a recording."""
    extension = HEADER_OF.get(path.suffix.lower())
    return find_any_case(path.with_suffix(extension)) if extension and path.is_file() else None


def find_any_case(path: Path) -> Path | None:
    """`path`, or the file beside it whose name differs only in case."""
    if path.is_file():
        return path
    return next((other for other in path.parent.iterdir() if other.name.lower() == path.name.lower()), None)


def link(source: Path, target: Path) -> Path:
    """Make `source` appear as `target`, since MNE insists on lower-case extensions."""
    try:
        target.symlink_to(source.resolve())
    except OSError:  # Windows allows links only in developer mode
        shutil.copyfile(source, target)
    return target
