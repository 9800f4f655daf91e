"""Parse delimited text into columns, whatever they mean."""

import gzip
import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import compress, islice
from pathlib import Path

import numpy as np

from rtbci.arrays import BoolArray, FloatArray
from rtbci.errors import RtbciError
from rtbci.io.files import cells
from rtbci.io.files.dialect import MAX_COLUMNS, Dialect, is_remark, sniff
from rtbci.io.files.recording import Notes
from rtbci.text import decode, split_cells

_BATCH = 10_000  # rows held as strings at a time
_LAST_ROWS = 10  # a column that all of these have counts, even if it begins late
_MAX_UNNAMED = 64  # columns, in a table that is wider than long
_UNKNOWN = (
    "Its format is unknown. Export it as EDF, BDF, FIF, XDF or a text table in UTF-8, "
    "or open it with MNE and pass the Raw."
)
_HEAD_BYTES = 4096


@dataclass
class Field:
    """One column of a table."""

    label: str
    values: FloatArray  # NaN where a cell is empty or text
    texts: dict[int, str] = field(default_factory=dict)  # by row
    is_clock: bool = False  # written as hours, minutes and seconds
    earlier: list[tuple[int, str]] = field(default_factory=list)  # texts that share their row with a later one


@dataclass
class Table:
    """The columns of a table of samples, and the text above them."""

    preamble: str  # all that is above the data
    fields: list[Field]
    n_named: int  # columns that the header names; 0 without one
    line_numbers: list[int]  # of each row

    def keep(self, rows: BoolArray) -> None:
        """Keep only these rows. The texts of the others move to the next row that stays, or to the last."""
        moved = np.minimum(np.cumsum(rows) - rows, rows.sum() - 1)
        self.line_numbers = list(compress(self.line_numbers, rows))
        for column in self.fields:
            column.values = column.values[rows]
            every = [(int(moved[row]), text) for row, text in (*column.earlier, *column.texts.items())]
            column.texts = dict(every)
            column.earlier = [(row, text) for row, text in every if column.texts[row] != text]


def read_table(path: Path, notes: Notes) -> Table:
    """Read a delimited text file, which may be gzipped, into columns."""
    lines = _text(path).split("\n")
    dialect = sniff(lines)
    numbers = _data_lines(lines, dialect, notes)
    if len(numbers) < 2:
        raise RtbciError("It holds fewer than two rows of numbers. Check that it was saved completely.")
    # A column can begin late, as muse-lsl's markers do.
    last_rows = [split_cells(lines[number - 1], dialect.delimiter) for number in numbers[-_LAST_ROWS:]]
    lasting = min(len(row) for row in last_rows) if dialect.header and len(numbers) > _LAST_ROWS else 0
    if not dialect.header:  # or have values on some rows only, as the motion on a Cyton's card does
        widths = Counter(len(split_cells(lines[number - 1], dialect.delimiter)) for number in numbers[:_BATCH:7])
        lasting = max((width for width, count in widths.items() if count >= max(3, widths.total() / 50)), default=0)
    width = max(dialect.width, len(dialect.header), min(lasting, MAX_COLUMNS))
    if not dialect.header and width > max(len(numbers), _MAX_UNNAMED):
        raise RtbciError(f"It has {width} columns but {len(numbers)} rows. Transpose it, so that each row is a sample.")
    fields = [Field(label, np.full(len(numbers), np.nan)) for label in (dialect.header + [""] * width)[:width]]
    for start in range(0, len(numbers), _BATCH):
        rows = [split_cells(lines[number - 1], dialect.delimiter) for number in numbers[start : start + _BATCH]]
        for k, row in enumerate(rows):
            extra = [cell for cell in row[width:] if cell.strip()]
            if extra and (dialect.header or any(map(cells.is_value, extra))):
                raise RtbciError(
                    f"Line {numbers[start + k]} has {len(row)} cells, but the table has {width} columns. "
                    "Mend or delete that line."
                )
            row.extend([""] * (width - len(row)))
        for k, texts in enumerate(islice(zip(*rows, strict=False), width)):
            _fill(fields[k], start, texts, dialect.decimal(k))
    return Table("\n".join(lines[: dialect.first_row]), fields, len(dialect.header), numbers)


def _text(path: Path) -> str:
    """The text of the file. Raises if it is binary."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise RtbciError("This is a spreadsheet or a zip archive. Save it as CSV, or unpack it.")
    if head.startswith(b"\x1f\x8b"):
        return decode(gzip.decompress(path.read_bytes()), "It")
    try:
        text = decode(path.read_bytes(), "It")
    except RtbciError as error:
        raise RtbciError(_UNKNOWN) from error
    is_binary = (
        not text
        or _share(r"[\x00-\x08\x0b-\x1f]", text[:_HEAD_BYTES]) > 0.02
        # Many binary formats begin with a long header of text.
        or _share(r"[\x01-\x08\x0b-\x1f]", text) > 0.005 + 3 / (1 + len(text))
        or _share(r"[^\x01-\x7f]", text) > 0.4
    )
    if is_binary:
        raise RtbciError(_UNKNOWN)
    return text


def _share(pattern: str, text: str) -> float:
    """The share of characters that match `pattern`, in a sample of `text`."""
    sample = text[:: 1 + len(text) // 10_007 * 2]
    return len(re.findall(pattern, sample)) / max(1, len(sample))


def is_event_list(label: str) -> bool:
    """Whether this is OpenViBE's column, which joins the events of one sample with colons."""
    return label.strip().lower() == "event id"


def _data_lines(lines: list[str], dialect: Dialect, notes: Notes) -> list[int]:
    """The numbers, from 1, of the lines that hold a sample."""
    numbers = []
    skipped = []
    for number, line in enumerate(lines[dialect.first_row :], dialect.first_row + 1):
        if is_remark(line):
            continue
        if line[0].isdigit() or (line[0] == "-" and line[1:2].isdigit()) or _starts_with_text(line, lines, dialect):
            numbers.append(number)
        else:
            skipped.append(number)
    if skipped:
        example = lines[skipped[0] - 1][:40]
        notes.warn(f"Lines without a sample were skipped: {len(skipped)}, first line {skipped[0]} ({example!r}).")
    if len(numbers) > 1 and _is_cut_off(lines, numbers, dialect):
        cut_line = numbers.pop()
        notes.warn(f"It is cut off in line {cut_line}. The {len(numbers)} rows before it were read.")
    return numbers


def _starts_with_text(line: str, lines: list[str], dialect: Dialect) -> bool:
    """Whether `line` is a sample, though no plain number begins it. A repeated header or a total is not."""
    row = split_cells(line, dialect.delimiter)
    if cells.is_value(row[0]) or cells.is_error(row[0]):
        return True
    first_row = split_cells(lines[dialect.first_row], dialect.delimiter)
    has_room = cells.is_missing(row[0]) or not cells.is_value(first_row[0])
    return has_room and (any(map(cells.is_value, row)) or all(map(cells.is_missing, row)))


def _is_cut_off(lines: list[str], numbers: list[int], dialect: Dialect) -> bool:
    """Whether the last row is shorter than all before it, in its cells or in the decimals of its last one."""
    *before, last = (split_cells(lines[number - 1], dialect.delimiter) for number in numbers[-50:])
    if len(last) < min(map(len, before)):
        return True
    if numbers[-1] < len(lines):
        return False  # its line end was written
    endings = [row[-1].strip() for row in before]
    if not cells.is_value(last[-1]):
        return all(map(cells.is_value, endings)) and not last[-1].strip(" +-")
    mark = dialect.decimal(len(last) - 1)
    decimals = {len(ending.partition(mark)[2]) for ending in endings}
    slack = 2 if len(decimals) > 1 else 0
    return len(last[-1].strip().partition(mark)[2]) < min(decimals) - slack


def _fill(column: Field, start: int, texts: tuple[str, ...], decimal: str) -> None:
    """Parse the cells `texts` into `column`, from row `start` on."""
    try:
        # Swapping the marks makes a thousands dot fail here, and go the careful way.
        plain = texts if decimal == "." else [text.replace(".", "x").replace(",", ".") for text in texts]
        column.values[start : start + len(texts)] = np.array(plain, dtype=np.float64)
        return
    except ValueError:
        pass
    for row, text in enumerate(texts, start):
        if cells.is_missing(text):
            continue
        value = cells.clock_time(text) if ":" in text else cells.number(text, decimal)
        if ":" in text and is_event_list(column.label):
            value = None
        if value is None:
            column.texts[row] = text.strip()
        else:
            column.values[row] = value
            column.is_clock |= ":" in text
