"""Reading text as people save it (its encoding and a table's delimiter), and making text safe to show."""

import csv
import re
from collections.abc import Callable, Sequence

import charset_normalizer

from rtbci.errors import RtbciError

# Given all encodings to choose from, charset_normalizer misreads short Western texts such as `µV` and `café`.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
_PADDING = "\x00\x1a"  # the NULs that a crash leaves at the end of a file, and DOS's end-of-file mark


def decode(raw: bytes, name: object, encodings: Sequence[str] = _ENCODINGS) -> str:
    """The text in `raw`, with `\\n` for every line end and no padding at its end.

    `name` is the subject of the error message, such as the file's path.
    """
    # With an empty sample, the first encoding that fits every byte wins. By default a sample is judged by how natural
    # it looks, so that valid UTF-8 such as `Stim ↑` is taken for Windows-1252, and `°C` is refused.
    match = charset_normalizer.from_bytes(
        raw, steps=1, chunk_size=0, cp_isolation=list(encodings), preemptive_behaviour=False
    ).best()
    if match is None:
        raise RtbciError(printable(f"{name} is damaged, or its text encoding is unknown. Save it again as UTF-8."))
    return str(match).rstrip(_PADDING).replace("\r\n", "\n").replace("\r", "\n")


def decode_field(raw: bytes) -> str:
    """The text of one label or note. Any bytes fit Latin-1, so an odd label never costs the recording that holds it."""
    return decode(raw, "A label", [*_ENCODINGS, "latin_1"])


def split_cells(line: str, delimiter: str) -> list[str]:
    """The cells in one line of a table. The delimiter `" "` stands for any run of white space."""
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    text = line.replace("\t", " ").strip() if delimiter == " " else line
    row = next(csv.reader([text], delimiter=delimiter[0], skipinitialspace=True))
    # A spreadsheet that took the whole line for one cell saves it in quotes.
    is_wrapped = len(row) == 1 and row[0].count(delimiter) > 1 and '"' not in row[0]
    return split_cells(row[0], delimiter) if is_wrapped else row


def find_delimiter(lines: Sequence[str], candidates: Sequence[str], is_value: Callable[[str], bool]) -> str:
    """The candidate that leaves the least text in cells that are no values.

    A tie goes to a candidate that splits some line, and then to the earlier one.
    """

    def misfit(delimiter: str) -> tuple[int, bool]:
        rows = [split_cells(line, delimiter) for line in lines]
        n_leftover = sum(len(cell.strip()) for row in rows for cell in row if not is_value(cell))
        splits_nothing = not any(len(row) > 1 for row in rows)
        return n_leftover, splits_nothing

    return min(candidates, key=misfit)


def printable(text: str) -> str:
    """Spell out control characters, so that a stream's name cannot move a terminal's cursor."""
    return "".join(char if char.isprintable() or char == "\n" else ascii(char)[1:-1] for char in text)


def encodable(text: str) -> str:
    """Replace halves of surrogate pairs, as a cut emoji leaves them. No file or stream can encode those."""
    return re.sub("[\ud800-\udfff]", "\ufffd", text)


def listing(names: Sequence[str], most: int = 12) -> str:
    """Join names with commas for a message. Those after the first `most` are only counted."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def unit_sign(unit: str) -> str:
    """A unit as it follows a label, such as `(µV)`. Empty for the unit `none`."""
    return "" if unit == "none" else f"({unit.replace('microvolts', 'µV').replace('uV^2', 'µV²')})"
