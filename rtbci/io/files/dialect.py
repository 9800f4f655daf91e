"""Find how a table is written: its delimiter and decimal mark, its header, and where its data start."""

import re
from dataclasses import dataclass
from itertools import zip_longest
from statistics import median_high

from rtbci.errors import RtbciError
from rtbci.io.files import cells
from rtbci.signal.channels.units import microvolts_per
from rtbci.text import find_delimiter, split_cells

# In order of preference. Old OpenBCI exports put ", " between numbers that have decimal commas.
_DELIMITERS = ("\t", ";", ", ", ",", "|", " ")
MAX_COLUMNS = 4096
_PROBE_LINES = 40
_DECIMAL_PROBE_LINES = 200
_OTHER_UNIT = re.compile(r"[-–]?|[mµu]?s|sec|hz|g|%|n/?a|a\.?u\.?|none|units?|counts?", re.IGNORECASE)


@dataclass(frozen=True)
class Dialect:
    """How a table is written, and where its data start."""

    delimiter: str
    decimals: list[str]  # by column
    header: list[str]  # empty if there is none
    first_row: int  # index of the first line of data
    width: int  # cells in a usual row

    def decimal(self, column: int) -> str:
        """The decimal mark of the column with this index."""
        return self.decimals[min(column, len(self.decimals) - 1)]


def is_blank(line: str) -> bool:
    """Whether `line` holds nothing but delimiters, quotes and padding."""
    return not line.strip(' \t,;|"\u00a0\x00')


def is_remark(line: str) -> bool:
    """Whether `line` is blank or a comment."""
    text = line.lstrip(' "')
    return is_blank(line) or (text.startswith(("#", "%", "//")) and not cells.is_error(text))


def sniff(lines: list[str]) -> Dialect:
    """Find the dialect of a table of samples, from lines spread over its second half."""
    rows = [line for line in lines if not is_remark(line)]
    body = rows[(len(rows) - 1) // 2 : -1]  # past the titles, and before a cut-off line
    probe = body[:: max(1, len(body) // _PROBE_LINES)]
    if probe and max(probe[0].count(delimiter) for delimiter in _DELIMITERS) > MAX_COLUMNS:
        raise RtbciError(f"It has over {MAX_COLUMNS} columns. Save it with one row per sample, one column per channel.")
    # Lines with quotes split at ", " just as at ",", but the file's other lines would not.
    candidates = [mark for mark in _DELIMITERS if mark != ", " or any(mark in line for line in probe)]
    delimiter = find_delimiter(probe, candidates, cells.is_value)
    split_probe = [split_cells(line, delimiter) for line in probe]
    n_values = median_high([sum(map(cells.is_value, row)) for row in split_probe] or [0])
    if n_values == 0 or (delimiter == " " and any(cell.endswith(",") for cell in split_probe[0][:-1])):
        raise RtbciError("It holds no rows of numbers. Give a table with one row per sample, one column per channel.")
    width = median_high([len(_trimmed(row)) for row in split_probe])
    decimals = _decimals([split_cells(line, delimiter) for line in body[:: max(1, len(body) // _DECIMAL_PROBE_LINES)]])

    first_row = next(k for k, line in enumerate(lines) if _is_data(line, delimiter, n_values))
    if _numbers_the_columns(split_cells(lines[first_row], delimiter), split_probe):
        header = [re.sub(r"^\d+$", "", cell.strip()) for cell in split_cells(lines[first_row], delimiter)]
        return Dialect(delimiter, decimals, header if any(header) else [], first_row + 1, width)
    return Dialect(delimiter, decimals, _header(lines[:first_row], delimiter, width), first_row, width)


def _decimals(rows: list[list[str]]) -> list[str]:
    columns = list(zip_longest(*rows, fillvalue=""))
    marks = cells.decimal_marks(columns)
    if None in marks:
        k = marks.index(None)
        example = next(cell.strip() for cell in columns[k] if "," in cell or "." in cell)
        raise RtbciError(
            f"In column {k + 1}, {example!r} could have decimals or a thousands separator. "
            "Save the table with one decimal mark and no thousands separators."
        )
    return [mark or "." for mark in marks]


def _is_data(line: str, delimiter: str, n_values: int) -> bool:
    if is_remark(line):
        return False
    row = split_cells(line, delimiter)
    found = sum(map(cells.is_value, row))
    return found >= 0.6 * n_values or (found > 0 and len(row) >= n_values and all(map(_is_value_or_missing, row)))


def _is_value_or_missing(cell: str) -> bool:
    return cells.is_value(cell) or cells.is_missing(cell)


def _numbers_the_columns(row: list[str], probe: list[list[str]]) -> bool:
    """Whether `row` is a header such as `time,1,2,3`, or the `0,1,2` that pandas writes."""
    texts = [cell.strip() for cell in row if cells.is_value(cell)]
    counts = any(texts == [str(k) for k in range(start, start + len(texts))] for start in (0, 1))
    has_fractions = any("." in cell or "," in cell for other in probe for cell in other)
    return counts and len(texts) > 1 and (has_fractions or len(texts) > 3)


def _header(lines: list[str], delimiter: str, width: int) -> list[str]:
    """The last line above the data that names its columns. A row of units below it joins the names."""
    units: list[str] = []
    for line in reversed([line for line in lines if not is_blank(line)]):
        bare = line.lstrip("#%/ ")
        row = split_cells(bare, "," if delimiter == ", " else delimiter)
        row = _trimmed([cell.strip().strip("\ufeff\u200b") for cell in row])
        named = [cell for cell in row if cell]
        bare_cells = [cell.strip("[]()") for cell in row]
        n_voltages = sum(microvolts_per(cell) is not None for cell in bare_cells)
        if n_voltages > len(named) / 3 or all(_OTHER_UNIT.fullmatch(cell) for cell in bare_cells):
            units = [cell.strip("-–") for cell in bare_cells]
            continue
        is_prose = sum(bool(re.search(r"=|^[a-z ]+:", cell)) for cell in named) > len(named) / 2
        if is_prose or 2 * len(named) < width or len(named) < min(2, width - 1):
            continue
        if len(row) != width and (bare != line.lstrip() or delimiter == " "):
            joined = re.split(r"\s{2,}|\t|,|(?<=\S) (?![(\[])", bare.strip())  # `C3 (uV)` is one name
            if len(joined) != width:
                continue
            row = joined
        units += [""] * (len(row) - len(units))
        return [f"{name} ({unit})" if unit else name for name, unit in zip(row, units, strict=False)]
    return []


def _trimmed(row: list[str]) -> list[str]:
    """`row` without the empty cells at its end."""
    return row[: max((k + 1 for k, cell in enumerate(row) if cell.strip()), default=0)]
