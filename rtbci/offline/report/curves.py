"""Learning curves: one for each person and protocol, and one for each protocol's groups."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rtbci.offline.report.blocks import Row
from rtbci.offline.report.figures import BLUE, ORANGE
from rtbci.offline.report.groups import CONDITIONS, by_person, estimate
from rtbci.text import unit_sign

_MARKS = {"baseline": ("s", "0.45"), "training": ("o-", BLUE), "transfer": ("^", ORANGE)}


def grouped(rows: Iterable[Row], *keys: str) -> dict[tuple[Any, ...], list[Row]]:
    """The rows, by their values for these keys."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in keys)].append(row)
    return dict(groups)


def _by_visit(axes: Any, rows: Sequence[Row], xlabel: str) -> None:
    visits = [row["visit"] for row in rows]
    axes.set(xlabel=xlabel, xlim=(min(visits) - 0.5, max(visits) + 0.5))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def learning_curve(rows: Sequence[Row]) -> Figure | None:
    """Plot one person's blocks of one protocol, by visit."""
    rows = [row for row in rows if row["kind"] in _MARKS and row["mean"] is not None]
    if not rows:
        return None
    figure = Figure(figsize=(9.5, 2.4), layout="constrained")
    titles = {"median": f"median {unit_sign(rows[0]['unit'])}", "change_sd": "change, SDs"}
    for axes, (key, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        for (visit,), blocks in grouped(rows, "visit").items():
            places = visit + (np.linspace(-0.3, 0.3, len(blocks)) if len(blocks) > 1 else np.zeros(1))
            for kind, (style, colour) in _MARKS.items():
                points = [(at, row[key]) for at, row in zip(places, blocks, strict=True) if row["kind"] == kind]
                if points:
                    axes.plot(*np.array(points, float).T, style, color=colour, markersize=4, label=kind)
        axes.set_ylabel(title)
        _by_visit(axes, rows, "visit; a mark for each block")
    axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    keys = {line.get_label(): line for line in axes.lines if line.get_label() in _MARKS}
    figure.legend(handles=list(keys.values()), loc="outside right center", frameon=False)
    return figure


def group_curves(rows: Sequence[Row]) -> Figure:
    """Plot one protocol's real and sham groups by visit: the mean over people, with its 95 % interval."""
    figure = Figure(figsize=(9.5, 2.8), layout="constrained")
    panels = ("training", "change_sd", "change in training, SDs"), ("baseline", "median", "baseline")
    visits = dict(sorted(grouped(rows, "visit").items()))
    for axes, (kind, key, title) in zip(figure.subplots(1, 2), panels, strict=True):
        for condition, colour, shift in zip(CONDITIONS, (BLUE, ORANGE), (-0.05, 0.05), strict=True):
            found = [estimate(by_person(own, kind, key, condition)) for own in visits.values()]
            means, halves = np.transpose([(one.mean, one.half_width) for one in found])
            if np.isfinite(means).any():
                axes.errorbar(np.ravel([*visits]) + shift, means, halves, fmt="o-", color=colour, label=condition)
        axes.set_ylabel(f"{title} {unit_sign(rows[0]['unit'])}" if key == "median" else title)
        _by_visit(axes, rows, "visit")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure
