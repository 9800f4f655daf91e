"""Turning marker samples and trigger channels into marker texts, for live streams and files alike.

Each reader first learns from samples and then decodes them. A file is learnt whole, and a live stream as it comes.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.io.trigger_settling import settled
from rtbci.signal.channels.columns import Channel

_CODES = 1 << 16  # the bits above report an amplifier's state
_BYTE = 1 << 8
_MAX_LEVELS = 4096  # different values that are counted on one line
SMEARED = "holds fractions, as a filter has smeared its triggers. Turn resampling off in the amplifier's program."
# What makers call the stream of a trigger port. It sends 0 whenever the port is released.
_PORT = re.compile(r".*(DeviceTrigger|STETrigger(In)?|_DIN\d*)|\w+Markers-.+", re.IGNORECASE)
_TIME_LABEL = re.compile(r"time|stamp|duration|latency|onset")
_VALUE_LABEL = re.compile(r"(marker|event|trigger)?[ _]?(value|code)s?(int)?")
_GENERIC_LABEL = re.compile(r"|.*(value|code|marker|trig|event|trial|block|type|stim|cond|index).*|id|(ch\D*)?\d+")


def marker_text(value: object) -> str:
    """A marker's value as text, with one spelling for 1, 1.0 and "1"."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, float | np.floating):
        if not np.isfinite(value):
            return ""
        return str(int(value)) if float(value).is_integer() else str(value)
    return re.sub(r"^(-?\d+)\.0+$", r"\1", str(value).replace("\u00a0", " ").strip("\x00").strip())


def is_too_busy(n_codes: int, n_samples: int) -> bool:
    """Whether a line that is called a trigger rather holds a signal or a counter."""
    return n_codes > max(32, n_samples / 4)


def is_smeared(codes: Sequence[tuple[int, str]]) -> bool:
    """Whether a filter has made ramps of the steps: fractions, on rows next to other codes."""
    return sum(late - early == 1 and "." in one + other for (early, one), (late, other) in pairwise(codes)) >= 2


class TriggerLine:
    """A sampled trigger channel. It rests at some level, and a code either adds to that or replaces it."""

    def __init__(self) -> None:
        self._held: Counter[float] = Counter()  # samples at each level
        self._visits: Counter[float] = Counter()  # changes to each level
        self._learnt: float | None = None  # the newest level
        self._awaits_release = False
        self._counts_from_minus_one = False
        self._code = 0.0  # the newest that was decoded

    def learn(self, values: FloatArray) -> None:
        """Count how long and how often the line is at each level, which tells where it rests."""
        levels, starts = _runs(values)
        for level, length in zip(levels.tolist(), np.diff(starts, append=len(values)).tolist(), strict=True):
            if level not in self._held and len(self._held) >= _MAX_LEVELS:
                continue
            is_new = level != self._learnt
            # From -1, Brain Products' apps send a lone 0 when the port falls back. Any other 0 is -1 plus 1.
            if level == 0 and self._held[-1] > 1 and (length > 1 or not is_new or not self._awaits_release):
                self._counts_from_minus_one = True
            self._awaits_release = level > 0 or (level < 0 and self._awaits_release)
            self._held[level] += length
            self._visits[level] += is_new
            self._learnt = level

    def decode(self, values: FloatArray) -> list[tuple[int, str]]:
        """The row at which each code begins, and its text."""
        rest = self._rest()
        found = []
        for level, row in zip(*_runs(values), strict=True):
            code = self._code_of(float(level), rest)
            if code and code != self._code:
                found.append((int(row), marker_text(code)))
            self._code = code
        return found

    def read_whole(self, values: FloatArray) -> list[tuple[int, str]]:
        """Learn and decode all of a file's line, once its bits have settled."""
        levels = settled(_levels(values))
        self.learn(levels)
        return self.decode(levels)

    def follow(self, values: FloatArray) -> list[tuple[int, str]]:
        """Learn and decode the next samples of a live line, with the same result for any chunking."""
        found = []
        edges = [*_runs(values)[1].tolist(), len(values)]
        for start, stop in pairwise(edges):
            is_new = _levels(values[start : start + 1])[0] != self._learnt
            self.learn(values[start : start + 1])
            if is_new:
                found += [(start, text) for _, text in self.decode(values[start : start + 1])]
            self.learn(values[start + 1 : stop])
        return found

    def _rest(self) -> float:
        """The level at which the line rests between triggers."""
        held = self._held
        total = held.total()
        if len(held) <= 1:
            return next(iter(held), 0.0)
        longest = max(held, key=held.__getitem__)
        if longest < 0 and 2 * sum(count for level, count in held.items() if level < 0) > total:
            return longest
        for level in (longest,) if held[longest] > 0.8 * total else (next(iter(held)), longest):
            # A port whose lines are pulled high rests at 255 or the like, and returns there between triggers.
            returns = (
                self._visits[level] > 0.4 * self._visits.total()
                or level >= _CODES
                or (level >= _BYTE and not level % _BYTE)
            )
            if returns and 0 not in held and (level >= 128 or held[level] > 0.8 * total):
                return level
        return 0.0

    def _code_of(self, level: float, rest: float) -> float:
        """The code that `level` stands for on a line that rests at `rest`. 0 means none."""
        if level == rest or level <= -_CODES < rest:
            return 0.0
        resting = int(rest) % _CODES
        now = int(level) % _CODES
        if min(rest, level) > 0 and resting >= _BYTE and not resting % _BYTE and resting & ~now and level >= _BYTE:
            return now % _BYTE  # the upper inputs rest high, and one that a key pulls down is no part of the code
        if abs(rest) >= _CODES:
            return (level - rest) % _CODES if abs(level) >= _CODES else level
        adds = self._counts_from_minus_one if rest == -1 else level > rest >= 128 or rest < level < 0
        return level - rest if adds else level


def _levels(values: FloatArray) -> FloatArray:
    levels = np.nan_to_num(np.asarray(values, np.float64), posinf=0, neginf=0).clip(-1e15, 1e15)
    # EDF's scaling leaves codes slightly off their whole numbers.
    return np.where(np.abs(levels - levels.round()) <= 0.05, levels.round(), levels.round(6))


def _runs(values: FloatArray) -> tuple[FloatArray, np.ndarray]:
    """The level of each run of equal values, and its first row."""
    levels = _levels(values)
    starts = np.flatnonzero(np.diff(levels, prepend=np.nan) != 0)
    return levels[starts], starts


class MarkerStream:
    """Finds the marker texts in a stream that has a row for each event, or sampled trigger lines."""

    def __init__(self, channels: Sequence[Channel], sfreq: float, stream_type: str = "", name: str = "") -> None:
        self._is_port = bool(_PORT.fullmatch(name))
        self._labels = [channel.label.strip() for channel in channels]
        lower = [label.lower() for label in self._labels]
        types = {stream_type.lower(), *(channel.type.lower() for channel in channels)}
        self._is_one_hot = all(lower) and (
            "annotations" in types
            or (len(lower) > 1 and not any(_GENERIC_LABEL.fullmatch(n) or _TIME_LABEL.search(n) for n in lower))
        )
        values = [k for k, label in enumerate(lower) if _VALUE_LABEL.fullmatch(label)]
        untimed = [k for k, label in enumerate(lower) if not _TIME_LABEL.search(label)]
        self._untimed = untimed or list(range(len(lower)))
        self._numbers = values if len(values) == 1 else self._untimed
        self._sfreq = sfreq
        self._lines = [TriggerLine() for _ in channels]
        self._last_stamp: float | None = None
        self._n_close = 0  # rows that followed the one before at about the declared rate
        self._n_far = 0  # all other rows

    def read(
        self, stamps: FloatArray, rows: Sequence[Sequence[str]] | np.ndarray, is_whole: bool = False
    ) -> list[tuple[int, str]]:
        """The rows that hold a marker, and its text. Empty texts, and the filling of a sampled stream, are none."""
        if not len(stamps):
            return []
        steps = np.diff(stamps if self._last_stamp is None else np.append(self._last_stamp, stamps))
        close = int(np.count_nonzero(steps < min(2 / self._sfreq, 0.05))) if self._sfreq > 0 else 0
        self._n_close += close
        self._n_far += len(steps) - close
        self._last_stamp = float(stamps[-1])
        # Many senders declare a rate and still send only events. Until a second row tells, a filling is likelier.
        is_sampled = self._sfreq > 0 and self._n_close >= self._n_far + is_whole
        if isinstance(rows[0][0], str | bytes):
            found = [
                (k, " ".join(filter(None, (marker_text(row[c]) for c in self._untimed)))) for k, row in enumerate(rows)
            ]
        elif is_sampled and (self._n_close or max(np.asarray(rows[0], float)) <= 0):
            return self._from_lines(np.asarray(rows), is_whole)
        else:
            found = [(k, text) for k, row in enumerate(rows) for text in self._event(np.asarray(row), stamps[k])]
        # Only a whole file can prove that the zeros in a stream with a rate are no filling.
        filling = ("", "0", "nan") if is_sampled or self._is_port or (self._sfreq > 0 and not is_whole) else ("",)
        return [(k, text) for k, text in found if text not in filling]

    def _from_lines(self, rows: np.ndarray, is_whole: bool) -> list[tuple[int, str]]:
        found = []
        for k in range(len(self._lines)) if self._is_one_hot else self._numbers:
            codes = self._lines[k].read_whole(rows[:, k]) if is_whole else self._lines[k].follow(rows[:, k])
            if k == self._numbers[0] or self._is_one_hot or len(codes) < max(2, len(rows) / 4):
                found += [(row, self._labels[k] if self._is_one_hot else text) for row, text in codes]
        return sorted(found)

    def _event(self, row: np.ndarray, stamp: float) -> list[str]:
        """The marker texts in one row of numbers, without any column that holds a time."""
        if self._is_one_hot and np.count_nonzero(row) <= 1:
            return [self._labels[k] for k in np.flatnonzero(row)]
        columns = self._numbers
        if len(columns) > 1:
            values = row.astype(np.float64)
            is_time = (np.abs(values) > 1e8) | ((np.abs(values - stamp) < 60) & ((values % 1 != 0) | (values > 1e4)))
            if (
                len(row) == 3
                and abs(values[0] - values[2]) < 60
                and (values[0] % 1 or values[2] % 1 or values[0] > 1e4)
            ):
                is_time[[0, 2]] = True  # Emotiv's layout, on whatever clock
            columns = [k for k in columns if not is_time[k]] or columns
        return [" ".join(filter(None, (marker_text(row[k]) for k in columns)))]
