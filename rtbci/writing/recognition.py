"""Telling rtbci's files by their contents, where no ledger lists them: release 0.3 kept none, and users move files.

The tests are strict, since a file that fails them is only left alone.
"""

import csv
import struct
from collections.abc import Callable
from pathlib import Path

_PNG_START = b"\x89PNG\r\n\x1a\n"
_PAGE_START = (
    '<!doctype html> <html lang="en"> <meta charset="utf-8"> '
    '<meta name="viewport" content="width=device-width, initial-scale=1"> <title>'
)
_PAGE_STYLE = "</title> <style> body { max-width: 62rem; margin: 2rem auto; padding: 0 1rem; font: 15px/1.5 system-ui"
_HEAD_BYTES = 4096


def head_of(path: Path, n_bytes: int = _HEAD_BYTES) -> bytes:
    """The first bytes of a file, or none if there is no such file."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(n_bytes)


def is_table(path: Path, *headers: str) -> bool:
    """True for a CSV file with one of these header lines, in which every row is as full as rtbci makes them."""
    header, line_end, _ = head_of(path).decode(errors="replace").partition("\r\n")
    if not line_end or header not in headers:
        return False
    n_columns = header.count(",") + 1
    try:
        with path.open(encoding="utf-8", newline="") as file:
            return all(len(row) == n_columns for row in csv.reader(file))
    except (UnicodeError, csv.Error):
        return False


def is_page(path: Path, title: str) -> bool:
    """True for a page from rtbci's templates whose title begins with `title`."""
    head = " ".join(head_of(path).decode(errors="replace").split())
    if not head.startswith(_PAGE_START + title) or _PAGE_STYLE not in head:
        return False
    return path.read_bytes().rstrip().endswith(b"</html>")


def is_picture(path: Path, has_size: Callable[[int, int], bool]) -> bool:
    """True for a PNG file from Matplotlib whose width and height pass `has_size`."""
    head = head_of(path)
    if not head.startswith(_PNG_START) or b"Software\0Matplotlib" not in head:
        return False
    return has_size(*struct.unpack(">II", head[16:24]))
