"""Markers as cues: which class each one stands for, and which decision answers it."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from fnmatch import fnmatchcase

import numpy as np

from rtbci.arrays import FloatArray, IntArray
from rtbci.errors import RtbciError

Marker = tuple[float, str]
STEP_S = 0.25  # between the times after a cue that `steps` gives
# The events that start or resume a run, pause it, and end it.
START = "rtbci:start"
PAUSE = "rtbci:pause"
FINISHED = "finished"
# The prefixes of a cued trial's events, and of a marker that only looks like one of its cues.
TARGET = "target:"
OUTCOME = "trial:"
VOID_TRIAL = "void:"
IGNORED = "ignored:"
# The P300 markers: a selection begins, and a group of keys flashes.
SELECT = "select"
FLASH = "flash:"
# Events: the run waits for the participant's screen or for the signal, which is no time on the task; and it goes on.
NO_SCREEN = "waits:screen"
NO_SAMPLES = "waits:signal"
WAIT_OVER = "waits:over"
OTHER_SOURCE = "accepted source:"  # a marker: the EEG after it comes from the stream that it describes
_STRAIGHT_QUOTES = str.maketrans("“”„", '"""')
_ENTRY_PATTERNS = (
    re.compile(r'"((?:[^"\\]|""|\\.)*)"\s*(?:=([^,]*))?(?=,|$)'),  # inner quotes are doubled or escaped
    re.compile(r'"(.*?)"\s*=([^,]*)'),  # or, as in pasted JSON, they are not
    re.compile(r'(?!")([^,=]*)(?:=([^,]*))?'),
)


def is_running_after(event: str, was_running: bool) -> bool:
    """Whether a run is going on after this event. Any event but a start, a pause or the end changes nothing."""
    return event == START or (was_running and event not in (PAUSE, FINISHED))


def marker_key(text: object) -> str:
    """One spelling for a marker: `1`, `1.0` and `"1"` are the same, and so are `"S  1"` and `"S 1"`."""
    words = " ".join(str(text).split())
    try:
        number = float(words)
    except ValueError:
        return words
    return str(int(number)) if math.isfinite(number) and number.is_integer() else words


def parse_classes(text: str) -> dict[str, str]:
    """`T1=left,"go,2,*"=right` as a map from marker to class. A marker alone names its own class."""
    classes: dict[str, str] = {}
    rest = text.strip(", ").translate(_STRAIGHT_QUOTES)
    while rest:
        strict, loose, plain = (pattern.match(rest) for pattern in _ENTRY_PATTERNS)
        part = strict or loose or plain
        if not part or not part[1].strip() or (part[2] is not None and not part[2].strip()):
            raise RtbciError(
                f"--classes takes marker=class, not {rest[:60]!r}. For example: --classes T1=left,T2=right. A marker "
                """with a comma or = goes in double quotes, as in --classes '"go,1,*"=left,"go,2,*"=right'"""
            )
        marker = (re.sub(r'""|\\"', '"', part[1]) if strict else part[1]).strip()
        if marker_key(marker) in classes:
            raise RtbciError(f"--classes names the marker {marker!r} twice. Give each marker one class.")
        classes[marker_key(marker)] = (part[2] or marker).strip().strip('"')
        rest = rest[part.end() :].lstrip(", ")
    return classes


def matching(markers: Collection[str], text: object) -> list[str]:
    """The patterns among `markers` that match `text`. `*` stands for any text and `?` for one character."""
    key = marker_key(text)
    if key in markers or key.startswith("rtbci:"):
        return [key] if key in markers else []
    return [marker for marker in markers if fnmatchcase(key, marker.replace("[", "[[]"))]


def class_of(cues: Mapping[str, int], text: object) -> int | None:
    """The index of the class that the marker `text` is a cue for.

    None for a marker that is no cue, or that fits two classes.
    """
    labels = {cues[marker] for marker in matching(cues, text)}
    return labels.pop() if len(labels) == 1 else None


def steps(first_s: float, last_s: float) -> FloatArray:
    """Times a quarter of a second apart, counted back from `last_s`."""
    return last_s - STEP_S * np.arange(int((last_s - first_s) / STEP_S + 1e-9), -1, -1)


def newest_at(times: FloatArray, wanted: FloatArray, rate_hz: float) -> IntArray:
    """The position of the newest of `times` at each of `wanted`, or -1 where there is no fresh one."""
    if not len(times):
        return np.full(np.shape(wanted), -1)
    found = np.searchsorted(times, wanted + 1e-9, "right") - 1
    return np.where(wanted - times[found] < max(2 / rate_hz, 0.1), found, -1)


def with_drawn_cues_only(markers: Sequence[Marker], events: Sequence[Marker]) -> list[Marker]:
    """`markers`, with the prefix `ignored:` on those that only look like cues.

    Where `events` show that rtbci drew its own cues, only those count, and only if their trial was not void.
    """
    course = [(time, text) for time, text in events if text.startswith((TARGET, OUTCOME, VOID_TRIAL))]
    ends = [text for _, text in course[1:]] + [""]
    drawn = {
        (at, text.removeprefix(TARGET)): end
        for (at, text), end in zip(course, ends, strict=False)
        if text.startswith(TARGET)
    }
    if not drawn.keys() <= set(markers):  # they only followed other programs' markers
        return list(markers)
    names = {marker_key(name) for _, name in drawn}
    kept = {cue for cue, end in drawn.items() if not end.startswith(VOID_TRIAL)}
    return [
        (at, f"{IGNORED}{text}" if marker_key(text) in names and (at, text) not in kept else text)
        for at, text in markers
    ]
