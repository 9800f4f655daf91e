"""The results as tidy tables."""

import math
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from rtbci.connectivity.measures.names import SIGNED
from rtbci.offline.events.clusters import Cluster, reverse
from rtbci.writing.tables import write_table

if TYPE_CHECKING:
    from rtbci.offline.events.results import EventResults

WIDEST = 2000  # of a measure with more labels, only those with a cluster are written


def write_tables(results: "EventResults", folder: Path) -> None:
    """Write the three tables into a draft."""
    write_table(folder / "clusters.csv", [Cluster._fields, *results.clusters])
    trials = [(one.name, c, why, n) for one in results.people for (c, why), n in sorted(one.counts.items())]
    write_table(folder / "trials.csv", [("person", "condition", "outcome", "trials"), *trials])
    columns = "person", "condition", "measure", "label", "time_s", "value", "change"
    write_table(folder / "events.csv", chain([columns], *(_rows(results, name) for name in results.measures)))


def _rows(results: "EventResults", name: str) -> Iterator[tuple[object, ...]]:
    measure = results.measures[name]
    listed = {one.label for one in results.clusters_by_label if one.measure == name}
    if name in SIGNED:
        listed |= set(map(reverse, listed))
    rows = [i for i, label in enumerate(measure.labels) if len(measure.labels) <= WIDEST or label in listed]
    times = measure.times.tolist()
    has_baseline = bool(measure.is_baseline.any())
    for c, condition in enumerate(results.conditions):
        changes = measure.changes(c)
        if len(results.people) == 1:
            changes = changes.mean(axis=0, keepdims=True)
        for person, means, own in zip(results.people, measure.means[:, c], changes, strict=True):
            for row in rows:
                start = person.name, condition, name, measure.labels[row]
                for time, value, change in zip(times, means[row].tolist(), own[row].tolist(), strict=True):
                    if not math.isnan(value):
                        yield *start, time, value, change if has_baseline else None
