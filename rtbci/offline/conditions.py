"""Which conditions a moment of a recording belongs to."""

import math
import re
from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

_BEFORE_MARKERS = "(none)"
_OTHERS = "(other)"
_MAX_CONDITIONS = 64  # of each kind, blocks and other markers
_NO_CONDITION = re.compile(r"reward|rtbci:.*")
_PROTOCOL = re.compile(r"block:.*|finished")


class Stretch(NamedTuple):
    """A stretch of one condition, in seconds."""

    condition: str
    start: float
    stop: float


class Conditions:
    """The conditions of a recording against time, from its markers.

    A moment belongs to the protocol's last block, and to the last other marker. Neither cuts the other short.
    """

    def __init__(self, markers: Sequence[tuple[float, str]]) -> None:
        kept = [marker for marker in markers if not _NO_CONDITION.fullmatch(marker[1])]
        # Two lists of markers: the protocol's blocks, and all others.
        self._timelines = [
            [m for m in kept if bool(_PROTOCOL.fullmatch(m[1])) == is_block] for is_block in (True, False)
        ]
        self._first = min((time for time, _ in kept), default=math.inf)
        self._named: list[set[str]] = [set(), set()]

    def at(self, time: float) -> list[Stretch]:
        """The stretches that hold `time`: at most one block, and one of another marker."""
        found = []
        for line, named in zip(self._timelines, self._named, strict=True):
            if n_before := bisect_right(line, time, key=lambda marker: marker[0]):
                start, condition = line[n_before - 1]
                if condition not in named and len(named) >= _MAX_CONDITIONS:
                    condition = _OTHERS  # markers that carry a counter would make a condition of each trial
                named.add(condition)
                found.append(Stretch(condition, start, line[n_before][0] if n_before < len(line) else math.inf))
        return found or [Stretch(_BEFORE_MARKERS, -math.inf, self._first)]

    def next_change(self, time: float) -> float:
        """The time of the first marker after `time` that starts a condition, or infinity."""
        later = (line[bisect_right(line, time, key=lambda marker: marker[0]) :][:1] for line in self._timelines)
        return min((at for first in later for at, _ in first), default=math.inf)
