"""Recordings made of several files, whose names may have changed since they were written."""

import shutil
from contextlib import suppress
from glob import glob
from pathlib import Path

from rtbci.errors import RtbciError
from rtbci.io.files.bids import sidecar

HEADERS_OF = {
    ".eeg": (".vhdr", ".ahdr"),
    ".vmrk": (".vhdr",),
    ".amrk": (".ahdr",),
    ".dat": (".vhdr", ".lay", ".dap"),
    ".fdt": (".set",),
    ".info": (".easy",),
}
_RECORDINGS = {".xdf", ".edf", ".bdf", ".gdf", ".vhdr", ".fif", ".set", ".cnt", ".mff"}


def header_of(path: Path) -> Path | None:
    """The main file beside `path`, if that is another part of a recording."""
    extensions = HEADERS_OF.get(path.suffix.lower(), ()) if path.is_file() else ()
    return next(filter(None, (find_any_case(path.with_suffix(extension)) for extension in extensions)), None)


def other_parts(path: Path) -> list[Path]:
    """The paths at which the other files of a recording may be. Not all of these exist."""
    if path.is_dir():
        return sorted(path.iterdir())
    tables = [sidecar(path, f"{kind}.tsv") for kind in ("events", "channels", "electrodes")]
    return [path.with_suffix(suffix) for suffix in HEADERS_OF] + [table for table in tables if table]


def find_any_case(path: Path) -> Path | None:
    """`path`, or the file beside it whose name differs only in case."""
    if path.is_file():
        return path
    return next((other for other in path.parent.iterdir() if other.name.lower() == path.name.lower()), None)


def link(source: Path, target: Path) -> Path:
    """Make `source` appear as `target`, since MNE insists on lower-case extensions."""
    with suppress(OSError):
        target.symlink_to(source.resolve())
    if not target.exists():  # Windows allows links only in developer mode, and Wine only pretends to make them
        (shutil.copytree if source.is_dir() else shutil.copyfile)(source, target)
    return target


def expand(files: list[Path]) -> list[Path]:
    """Expand wildcards, which a Windows shell leaves to the program. A recording of several files counts once."""
    found = []
    for file in (file.expanduser() for file in files):
        matches = [] if file.exists() else sorted(glob(str(file), recursive=True))  # noqa: PTH207
        found += [Path(match) for match in matches] or [file]
    given = set(found)
    return [file for file in found if header_of(file) not in given]


def visible_in(folder: Path) -> list[Path]:
    """All that lies in and below a folder, but for what is hidden, such as rtbci's unfinished results."""
    return [path for path in folder.rglob("*") if not any(part[0] == "." for part in path.relative_to(folder).parts)]


def files_of(person: Path) -> list[Path]:
    """The recordings of one person, who is given as a folder, a file, or wildcards."""
    person = person.expanduser()
    if not person.is_dir() or person.suffix.lower() in _RECORDINGS:
        return expand([person])
    files = sorted(file for file in visible_in(person) if file.suffix.lower() in _RECORDINGS)
    if not files:
        raise RtbciError(f'The folder {person} holds no recording. For other formats use wildcards: "{person}/*.csv"')
    return expand(files)
