"""Numbers and clock times in a table's cells, as locales and spreadsheets spell them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "?", "."}
_DECORATION = str.maketrans({"−": "-", "–": "-"} | dict.fromkeys("\u00a0\u202f\u2009\u200b\ufeff'’\"=", ""))
_GROUPED_BY_SPACE = re.compile(r"[+-]?\d{1,3}( \d{3})+([.,]\d*)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_CLOCK = re.compile(
    r"(?:(?:\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}|\d\d?\.? [a-z]{3,9}\.? \d{4}|[a-z]{3,9}\.? \d\d?,? \d{4}),?[ T_]+)?"
    r"(?:(\d+):)?(\d\d?):(\d\d(?:[.,:]\d+)?) ?([ap]m)? ?(?:z|utc|[+-][\d:]+)?",
    re.IGNORECASE,
)


def is_missing(cell: str) -> bool:
    """Whether `cell` is empty, or a usual spelling of a missing value."""
    return cell.strip().lower() in _MISSING


def is_error(text: str) -> bool:
    """Whether `text` begins with what a spreadsheet shows for a formula that failed."""
    return bool(re.match(r"#(N/[AV]|[A-Z/0]{3,}[!?])", text))


def number(cell: str, decimal: str) -> float | None:
    """The value of `cell` in a table whose decimal mark is `decimal`, or None if it is no number."""
    text = unicodedata.normalize("NFKC", cell.translate(_DECORATION)).strip()
    if _GROUPED_BY_SPACE.fullmatch(text):
        text = text.replace(" ", "")
    elif _GROUPED[decimal].fullmatch(text):
        text = text.replace("," if decimal == "." else ".", "")
    try:
        return None if "_" in text else float(text.replace(",", "."))
    except ValueError:
        return None


def clock_time(cell: str) -> float | None:
    """Seconds since midnight. The date is ignored, so the order of its day and month does not matter."""
    parts = _CLOCK.fullmatch(cell.strip())
    if not parts:
        return None
    hours = int(parts[1] or 0)
    if parts[4]:
        hours = hours % 12 + 12 * (parts[4].lower() == "pm")
    return 3600 * hours + 60 * int(parts[2]) + float(re.sub("[,:]", ".", parts[3]))


def is_value(cell: str) -> bool:
    """Whether `cell` is a number or a clock time, in any spelling."""
    return any(value is not None for value in (number(cell, "."), number(cell, ","), clock_time(cell)))


def decimal_marks(columns: Sequence[Sequence[str]]) -> list[str | None]:
    """Each column's decimal mark. None where a value such as `1,234` could be read both ways.

    Columns can differ: a spreadsheet leaves alone those that it took for text.
    """
    found = [_marks(column) for column in columns]
    clear = {mark for mark, _ in found if mark}
    used = set().union(*(seen for _, seen in found))
    allowed = clear or (used if len(used) == 1 else set())
    usual = "," if allowed == {","} else "."
    marks: list[str | None] = []
    for mark, seen in found:
        if mark:
            marks.append(mark)
        elif len(seen) < 2 and seen <= allowed:
            marks.append(min(seen, default=usual))
        else:
            marks.append(None)
    return marks


def _marks(column: Iterable[str]) -> tuple[str | None, set[str]]:
    """The mark that is clearly decimal in `column`, if any, and all that come last in one of its numbers."""
    clear = {".": 0, ",": 0}
    seen = set()
    for cell in column:
        text = cell.translate(_DECORATION).replace(" ", "")
        mark = max(".,", key=text.rfind)
        other = "," if mark == "." else "."
        if text.count(mark) > 1 and _GROUPED[other].fullmatch(text):
            clear[other] += 1
        elif mark in text and number(text, mark) is not None:
            seen.add(mark)
            clear[mark] += not _GROUPED[other].fullmatch(text)
    return max(clear, key=clear.__getitem__) if any(clear.values()) else None, seen
