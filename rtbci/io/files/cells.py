"""Numbers and clock times in a table's cells, as locales and spreadsheets spell them."""

import math
import re
from collections.abc import Iterable

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "?", "."}
_DECORATION = str.maketrans({"−": "-", "–": "-"} | dict.fromkeys("\u00a0\u202f\u2009\u200b\ufeff'’\"=", ""))
_GROUPED_BY_SPACE = re.compile(r"[+-]?\d{1,3}( \d{3})+([.,]\d*)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_CLOCK = re.compile(
    r"(?:\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}[ T_]+)?"  # a date
    r"(?:(\d+):)?(\d\d?):(\d\d(?:[.,:]\d+)?) ?([ap]m)? ?(?:z|utc|[+-][\d:]+)?",
    re.IGNORECASE,
)


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def number(cell: str, decimal: str) -> float | None:
    """The value of `cell` in a table whose decimal mark is `decimal`, or None if it is no number."""
    text = cell.translate(_DECORATION).strip()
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


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that `cells` use before decimals. None if they hold both `1.234` and `1,234`, and nothing clearer."""
    clear = {".": 0, ",": 0}
    seen = set()
    for cell in cells:
        text = cell.translate(_DECORATION).replace(" ", "")
        mark = max(".,", key=text.rfind)
        value = number(text, mark) if mark in text else None
        if value is not None and math.isfinite(value):
            seen.add(mark)
            clear[mark] += not _GROUPED["," if mark == "." else "."].fullmatch(text)
    if any(clear.values()):
        return max(clear, key=clear.__getitem__)
    return None if len(seen) == 2 else next(iter(seen), ".")
