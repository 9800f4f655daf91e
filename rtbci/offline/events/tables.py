"""The results as tidy tables."""

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rtbci.connectivity.measures.names import SIGNED
from rtbci.offline.events.clusters import Cluster, reverse
from rtbci.offline.means import inert

if TYPE_CHECKING:
    from rtbci.offline.events.results import EventResults

WIDEST = 2000  # labels of a measure that are all written


def write_tables(results: "EventResults", folder: Path) -> None:
    clusters = ([inert(x) if isinstance(x, str) else f"{x:.6g}" for x in one] for one in results.clusters)
    _write(folder / "clusters.csv", Cluster._fields, clusters)
    trials = (
        (inert(one.name), inert(c), why, n) for one in results.people for (c, why), n in sorted(one.counts.items())
    )
    _write(folder / "trials.csv", ("person", "condition", "outcome", "trials"), trials)
    columns = "person", "condition", "measure", "label", "time_s", "value", "change"
    _write(folder / "events.csv", columns, (row for name in results.measures for row in _rows(results, name)))


def _rows(results: "EventResults", name: str) -> Iterator[tuple[str, ...]]:
    measure = results.measures[name]
    listed = {one.label for one in results.clusters if one.measure == name}
    listed |= set(map(reverse, listed)) if name in SIGNED else set()
    rows = [i for i, label in enumerate(measure.labels) if len(measure.labels) <= WIDEST or label in listed]
    times, has_baseline = [f"{time:.6g}" for time in measure.times], bool(measure.is_baseline.any())
    for c, condition in enumerate(results.conditions):
        changes = measure.changes(c)
        if len(results.people) == 1:
            changes = changes.mean(axis=0, keepdims=True)
        for person, means, own in zip(results.people, measure.means[:, c], changes, strict=True):
            for row in rows:
                start = inert(person.name), inert(condition), name, inert(measure.labels[row])
                for time, value, change in zip(times, means[row].tolist(), own[row].tolist(), strict=True):
                    if not math.isnan(value):
                        yield *start, time, f"{value:.5g}", f"{change:.4g}" * has_baseline


def _write(path: Path, columns: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(rows)
