"""Find a table's time column, and bring it to seconds."""

import re

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError
from rtbci.io.files.clock import measure_rate
from rtbci.io.files.devices import is_unix_time
from rtbci.io.files.recording import Notes
from rtbci.io.files.table import Field

_TIME = re.compile(r"time|^(t|ts|s|ms|secs?|seconds?|millis\w*|zeit|temps|tiempo|tempo|tijd|clock|date)(?![a-z0-9])")
_SECONDS_PER = {
    r"ms|msecs?|milli\w*": 1e-3,
    r"[uµμ]s|usecs?|micro\w*": 1e-6,
    r"ns|nano\w*": 1e-9,
    r"s|secs?|seconds?": 1.0,
    r"min|minutes?": 60.0,
}
# The range of likely sampling rates, which tells the unit of a time column that states none.
_MIN_HZ = 20
_MAX_HZ = 20_000


def is_time_label(label: str) -> bool:
    """Whether a column's heading names a time."""
    return bool(_TIME.search(label.lower()))


def find_stamps(fields: list[Field], rate: float | None, notes: Notes) -> tuple[Field, FloatArray] | None:
    """The time column and its values in seconds, if there is one. `rate` helps to tell its unit."""
    candidates = [
        column
        for k, column in enumerate(fields)
        if column.is_clock
        or is_time_label(column.label)
        or (not column.label and (is_unix_time(column) or (k == 0 and _rises(column.values, counts=False))))
    ]
    candidates = [column for column in candidates if _rises(column.values, counts=True, share=0.6)]
    if any(column.label.lower() == "time_stamp_ms" for column in fields):
        return None  # Emotiv's TestBench splits its clock over two columns, and counts its samples
    if not candidates:
        return None
    # The first of those that are about as fine as the finest.
    fineness = [len(np.unique(column.values[np.isfinite(column.values)])) for column in candidates]
    column = next(c for c, n in zip(candidates, fineness, strict=True) if n >= max(fineness) / 2)
    if column.is_clock:
        return column, _past_midnight(column.values)
    scale = _seconds_per_unit(column, rate, notes)
    return None if scale is None else (column, column.values * scale)


def _rises(values: FloatArray, counts: bool, share: float = 0.97) -> bool:
    """Whether `values` mostly go up. With `counts` false, a plain row number does not qualify."""
    known = values[np.isfinite(values)]
    if len(known) < 2 or len(known) < len(values) / 100:
        return False
    steps = np.diff(known)
    if np.mean(steps < 0) > 0.97 and counts:
        raise RtbciError("Its rows run from the newest to the oldest. Sort them by time, oldest first.")
    return bool((steps > 0).any() and np.mean(steps >= 0) >= share and (counts or np.mean(steps == 1) < 0.9))


def _past_midnight(seconds: FloatArray) -> FloatArray:
    """Unwrap clock times at midnight, and at the hour if a spreadsheet kept only minutes and seconds."""
    known = np.isfinite(seconds)
    period = 3600 if np.nanmax(seconds) < 3600 else 86_400
    wraps = np.diff(seconds[known], prepend=seconds[known][0]) < -0.9 * period
    unwrapped = seconds.copy()
    unwrapped[known] += period * np.cumsum(wraps)
    return unwrapped


def _seconds_per_unit(column: Field, rate: float | None, notes: Notes) -> float | None:
    """The unit of a time column in seconds, from its heading, its size or its steps. None if it does not advance."""
    for words, seconds in _SECONDS_PER.items():
        if re.search(rf"(?<![a-zµμ])({words})(?![a-z])", column.label.lower()):
            return seconds
    rows = np.flatnonzero(np.isfinite(column.values))
    per_unit = measure_rate(column.values[rows], rows.astype(float))
    if is_unix_time(column):  # or a clock that merely started at such a number
        scale = 1000.0 ** -round(np.log10(np.median(column.values[rows]) / 2e9) / 3)
        if per_unit is None or 1 < per_unit / scale < 10 * _MAX_HZ:
            return scale
    if per_unit is None:
        return None
    scales = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
    if rate:
        if abs(per_unit - 1) < 0.01:
            return 1 / rate  # it counts samples
        scale = min(scales, key=lambda scale: abs(np.log(per_unit / scale / rate)))
        return scale if 0.1 < per_unit / scale / rate < 10 else per_unit / rate
    if 0.99 < per_unit < _MIN_HZ:
        raise RtbciError(
            f"Its time column steps by {1 / per_unit:.3g}, which can be seconds, milliseconds or samples. "
            "Give the rate with --sfreq, or put the unit in the column's name, as in `time (ms)`."
        )
    scale = next((scale for scale in scales if per_unit / scale >= _MIN_HZ), 1.0)
    if per_unit / scale > 10 * _MAX_HZ:
        raise RtbciError(
            f"Its time column steps by {1 / per_unit:.3g}, too little for EEG. Give the rate with --sfreq."
        )
    if scale != 1:
        notes.add(f"The time column gives no unit, and was read as {scales[scale]}.")
    return scale
