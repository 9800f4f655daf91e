"""Tables in which users' text stays text, whichever program opens them."""

import csv
import io
import math
import re
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import TextIO

Rows = Iterable[Iterable[object]]

# Control characters, line separators, overrides of the writing direction, and halves of surrogate pairs.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
# A spreadsheet may also split a line at semicolons or commas, whatever the table's own separator is.
_BEFORE_FORMULA = re.compile(r'(?:^|;)(?=[\s"]*[=+\-@])|,(?=[\s"]*=)')
# What BIDS, pandas or R read as a missing value.
_MISSING = frozenset(
    ("n/a", "N/A", "NA", "#N/A", "#N/A N/A", "#NA", "<NA>", "nan", "NaN", "null", "NULL", "None", "1.#IND", "1.#QNAN")
)


@lru_cache(maxsize=4096)  # a table repeats a few names in every row
def inert(text: str) -> str:
    """Spell out control characters, and put an apostrophe before what would be read as a formula or as missing."""
    text = _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)
    if text.strip() in _MISSING:
        return f"'{text}"
    return _BEFORE_FORMULA.sub(r"\g<0>'", text)


def write_rows(file: TextIO, rows: Rows) -> None:
    """Write CSV. Give numbers as numbers: they get six digits, and NaN and None leave their cell empty."""
    csv.writer(file).writerows(map(_cell, row) for row in rows)


def write_table(path: Path, rows: Rows) -> None:
    """Write the rows to a new CSV file, as `write_rows` does."""
    with path.open("w", encoding="utf-8", newline="") as file:
        write_rows(file, rows)


def table_text(rows: Rows) -> str:
    """The text of the file that `write_table` would write."""
    text = io.StringIO()
    write_rows(text, rows)
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, str):
        return inert(value)
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.6g}"
    return value
