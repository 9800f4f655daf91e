"""Markers as cues: which class each one stands for, and which decision answers it."""

import math

import numpy as np

from rtbci.arrays import FloatArray, IntArray
from rtbci.errors import RtbciError

STEP_S = 0.25


def marker_key(text: object) -> str:
    """One spelling for a marker: `1`, `1.0` and `"1"` are the same, and so are `"S  1"` and `"S 1"`."""
    words = " ".join(str(text).split())
    try:
        number = float(words)
    except ValueError:
        return words
    return str(int(number)) if math.isfinite(number) and number.is_integer() else words


def parse_classes(text: str) -> dict[str, str]:
    """`T1=left,T2=right` as a map from marker to class. A marker alone names its own class."""
    classes: dict[str, str] = {}
    for part in filter(str.strip, text.split(",")):
        marker, equals, name = (word.strip() for word in part.partition("="))
        if not marker or (equals and not name):
            raise RtbciError(f"--classes takes marker=class, not {part!r}. For example: --classes T1=left,T2=right")
        if marker_key(marker) in classes:
            raise RtbciError(f"--classes names the marker {marker!r} twice. Give each marker one class.")
        classes[marker_key(marker)] = name or marker
    return classes


def steps(first_s: float, last_s: float) -> FloatArray:
    """Times a quarter of a second apart, counted back from `last_s`."""
    return last_s - STEP_S * np.arange(int((last_s - first_s) / STEP_S + 1e-9), -1, -1)


def newest_at(times: FloatArray, wanted: FloatArray, rate_hz: float) -> IntArray:
    """The position of the newest of `times` at each of `wanted`, or -1 where there is no fresh one."""
    if not len(times):
        return np.full(np.shape(wanted), -1)
    found = np.searchsorted(times, wanted + 1e-9, "right") - 1
    return np.where(wanted - times[found] < max(2 / rate_hz, 0.1), found, -1)
