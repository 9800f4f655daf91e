"""Mean connectivity per condition, gathered hop by hop."""

import csv
import re
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from typing import TextIO

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.lanes import Lanes
from rtbci.signal.streams import Block

COLUMNS = ("file", "condition", "measure", "band", "source", "sink", "mean", "hops")
_BEFORE_MARKERS, _OTHERS, _MOST_CONDITIONS = "(none)", "(other)", 64
_NO_CONDITION = re.compile(r"reward|rtbci:.*")


class ConditionMeans:
    """A valid hop counts for the last marker before the middle of its window."""

    def __init__(self, lanes: Lanes, markers: Sequence[tuple[float, str]]) -> None:
        self._streams = lanes.connectivity.streams if lanes.connectivity else {}
        self._half_window_s = lanes.config.connectivity.window_s / 2
        self._markers = [marker for marker in markers if not _NO_CONDITION.fullmatch(marker[1])]
        self.hops: dict[str, int] = {}
        self.sums: dict[tuple[str, str], FloatArray] = {}  # by condition and measure

    def add(self, blocks: Mapping[str, Block]) -> None:
        quality = blocks.get("quality")
        if quality is None or not quality.values[0, 0]:
            return
        n_before = bisect_right(self._markers, quality.times[0] - self._half_window_s, key=lambda marker: marker[0])
        condition = self._markers[n_before - 1][1] if n_before else _BEFORE_MARKERS
        if condition not in self.hops and len(self.hops) >= _MOST_CONDITIONS:
            condition = _OTHERS  # markers that carry a counter would make a condition of each trial
        self.hops[condition] = self.hops.get(condition, 0) + 1
        for name, stream in self._streams.items():
            self.sums.setdefault((condition, name), np.zeros(stream.width))[:] += blocks[name].values[0]

    def rows(self, file: str) -> Iterator[tuple[str, ...]]:
        for (condition, name), sums in self.sums.items():
            count = self.hops[condition]
            for label, mean in zip(self._streams[name].labels, sums / count, strict=True):
                band, source, sink = split_label(label)
                yield *map(inert, (file, condition, name, band, source, sink)), f"{mean:.6g}", str(count)

    def write(self, file: str, out: TextIO) -> None:
        csv.writer(out).writerows(self.rows(file))


def split_label(label: str) -> tuple[str, str, str]:
    """Band, source and sink. A node's own value has no sink."""
    band, _, link = label.partition(":")
    source, _, sink = link.partition("->")
    return band, source, sink


def inert(text: str) -> str:
    """Text that no spreadsheet takes for a formula, even one that splits on semicolons."""
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])", r"\1'", text)
