"""The mean of each feature in each condition, gathered as the rows come."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.offline.conditions import Conditions
from rtbci.pipeline.pipeline import Pipeline
from rtbci.signal.streams import Blocks

COLUMNS = ("file", "condition", "measure", "band", "source", "sink", "mean", "hops")
# The per-sample streams that are averaged. A mean of phases or coefficients would say nothing.
_BY_SAMPLE = ("envelope", "slow", "tvar_power", "tvar_erd", "tvar_gpdc")


class ConditionMeans:
    """Running sums of each feature stream, by condition.

    A valid row counts for the conditions at the moment that it describes: for a hop, the middle of its window.
    """

    def __init__(self, pipeline: Pipeline, markers: Sequence[tuple[float, str]]) -> None:
        self._streams = {
            name: stream
            for name, stream in pipeline.streams.items()
            if stream.role == "feature" and not stream.is_text and (name in pipeline.hop_streams or name in _BY_SAMPLE)
        }
        self._hop_delays_s = dict.fromkeys(pipeline.hop_streams, pipeline.config.connectivity.window_s / 2)
        self._conditions = Conditions(markers)
        self.hops = Counter[tuple[str, str]]()  # rows, by condition and measure
        self.sums: dict[tuple[str, str], FloatArray] = {}

    def add(self, blocks: Blocks) -> None:
        """Add the valid rows of these blocks."""
        for name, block in blocks.items():
            if name not in self._streams or not block.valid.any():
                continue
            delay_s = self._hop_delays_s.get(name) or block.origin.delay_of(block.labels)
            times = block.times[block.valid] - delay_s
            values = block.values[block.valid]
            while len(times):
                stretches = self._conditions.at(times[0])
                count = int(np.count_nonzero(times < self._conditions.next_change(times[0]))) or 1
                for stretch in stretches:
                    self.hops[stretch.condition, name] += count
                    sums = self.sums.setdefault((stretch.condition, name), np.zeros(len(block.labels)))
                    sums += values[:count].sum(axis=0)
                times = times[count:]
                values = values[count:]

    @property
    def lacks_valid_hops(self) -> bool:
        """True if there are streams to average, but no valid row has come."""
        return bool(self._streams) and not self.hops

    def rows(self, file: str) -> Iterator[tuple[object, ...]]:
        """The table's rows, in the order of `COLUMNS`."""
        for (condition, name), sums in self.sums.items():
            count = self.hops[condition, name]
            for label, mean in zip(self._streams[name].labels, sums / count, strict=True):
                yield file, condition, name, *split_label(label), float(mean), count


def split_label(label: str) -> tuple[str, str, str]:
    """Split `band:source->sink` into its three parts.

    A node's own value has no sink, and a label of a user's stage may have no band.
    """
    band, link = label.split(":", 1) if ":" in label else ("", label)
    source, _, sink = link.partition("->")
    return band, source, sink
