"""The figures of an event-related report."""

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from mne.viz import plot_topomap
from scipy.ndimage import gaussian_filter1d
from scipy.stats import t as student

from rtbci.arrays import FloatArray
from rtbci.connectivity.measures.names import SIGNED, TELL_DIRECTION
from rtbci.offline.events.clusters import ALPHA, Cluster, contrasts, difference, reverse
from rtbci.offline.events.design import EVOKED, MAP, POWER, known_mean
from rtbci.offline.means import split_label
from rtbci.offline.report.head import draw_arrow, draw_head, drawable
from rtbci.signal.channels.sphere import on_disc

if TYPE_CHECKING:
    from rtbci.offline.events.results import EventResults

_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"
_LINES = "-", "--", "-.", ":", "-", "--"
_STRONGER = dict[str, Any](color="#b2182b")
_WEAKER = dict[str, Any](color="#2166ac", linestyle=(0, (2, 1.5)))
_POINTS_IN_A_PANEL = 400
_WIDTH = 9.5  # inches
_STRETCHES = 5  # columns of heads, each for one stretch of time
_MAX_ARROWS = 10
_MAX_COURSES = 6
_MIN_PLACED = 8  # electrodes with a position, for a scalp map


def _grid(n_rows: int, n_columns: int, row_height: float, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(_WIDTH, 0.6 + row_height * n_rows), layout="constrained")
    return figure, figure.subplots(n_rows, n_columns, squeeze=False, **options)


def passing(results: "EventResults", name: str, contrast: str | None = None) -> list[Cluster]:
    """Every label's clusters that pass."""
    own = [one for one in results.clusters_by_label if one.measure == name and one.p <= ALPHA]
    return [one for one in own if contrast in (None, one.contrast)]


def found(results: "EventResults", name: str) -> list[Cluster]:
    """One cluster for each effect that passes."""
    return [one for one in results.clusters if one.measure == name and one.p <= ALPHA]


def _title(results: "EventResults", contrast: str) -> str:
    one, other = contrasts(results.conditions)[contrast]
    return f"{results.conditions[one]} − {'baseline' if other is None else results.conditions[other]}"


def _tested(results: "EventResults", name: str) -> dict[str, tuple[int, int | None]]:
    """The contrasts that can be tested for this measure."""
    has_baseline = results.measures[name].is_baseline.any()
    return {key: pair for key, pair in contrasts(results.conditions).items() if has_baseline or pair[1] is not None}


def courses(
    results: "EventResults", name: str, labels: Sequence[str], n_columns: int, unit: str, smoothing_s: float = 0.0
) -> Figure | None:
    """Plot the time course of each label.

    Each condition with its 95 % interval, and below them a bar for each cluster that passes.
    """
    measure = results.measures[name]
    if not labels:
        return None
    figure, grid = _grid(-(-len(labels) // n_columns), n_columns, 2.1, sharex=True, sharey=True)
    for axes in grid.flat[len(labels) :]:
        axes.remove()
    panels = list(zip(grid.flat, labels, strict=False))
    for axes, label in panels:
        way = 1 if label in measure.labels else -1
        row = measure.labels.index(label if way > 0 else reverse(label))
        for c, (colour, line) in enumerate(zip(_COLOURS[: len(results.conditions)], _LINES, strict=False)):
            own = way * measure.changes(c)[:, row]
            own = own[np.isfinite(own[:, 0])]
            if smoothing_s:
                own = gaussian_filter1d(own, smoothing_s / np.diff(measure.times).mean(), mode="nearest")
            if len(own) > 1:
                half = student.ppf(0.975, len(own) - 1) * own.std(axis=0, ddof=1) / np.sqrt(len(own))
                axes.fill_between(measure.times, own.mean(0) - half, own.mean(0) + half, color=colour, alpha=0.18, lw=0)
            axes.plot(measure.times, known_mean(own), line, color=colour, lw=1.2)
    low, high = grid[0, 0].get_ylim()
    for axes, label in panels:
        bars = [
            one for one in passing(results, name) if label in (one.label, reverse(one.label) if name in SIGNED else "")
        ]
        for level, contrast in enumerate(dict.fromkeys(one.contrast for one in bars)):
            y = low - 0.11 * (level + 0.5) * (high - low)
            (c, other) = contrasts(results.conditions)[contrast]
            spans = np.array([(one.start_s, one.stop_s) for one in bars if one.contrast == contrast])
            axes.hlines(
                [y] * len(spans), *spans.T, color=_COLOURS[c] if other is None else "black", lw=3, capstyle="projecting"
            )
            axes.text(measure.times[0], y, _title(results, contrast)[:30], fontsize=6, va="center")
        axes.axhline(0, color="0.7", lw=0.6)
        _mark_cue(axes, measure.times)
        axes.set_title(
            label.replace("->", " → " if name in TELL_DIRECTION else " to ").replace(":", ": ", 1)[:60], fontsize=8.5
        )
    figure.supxlabel("seconds from the cue", fontsize=9)
    figure.supylabel(unit, fontsize=9)
    keys = [
        Line2D([], [], color=_COLOURS[c], ls=_LINES[c], label=f" {own[:30]}")
        for c, own in enumerate(results.conditions)
    ]
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys), frameon=False)
    return figure


def _mark_cue(axes: Any, times: FloatArray) -> None:
    if times[0] < 0 < times[-1]:
        axes.axvline(0, color="black", lw=0.7)


def evoked_smoothing_s(results: "EventResults") -> float:
    """The SD of the Gaussian that smooths a drawn ERP. Detail finer than a panel can show would only blur."""
    return round(float(np.ptp(results.measures[EVOKED].times)) / _POINTS_IN_A_PANEL, 3)


def evoked_courses(results: "EventResults") -> Figure | None:
    """The ERP at the design's channels, and where the strongest effects peak."""
    peaks = sorted(found(results, EVOKED), key=lambda one: -abs(one.t_sum))[:2]
    shown = list(dict.fromkeys([*results.people[0].shown, *(one.label for one in peaks)]))
    return courses(results, EVOKED, shown, min(len(shown), 2), "µV", evoked_smoothing_s(results))


def bands_of(results: "EventResults") -> list[str]:
    """The names of the bands whose power was measured."""
    return list(dict.fromkeys(split_label(label)[0] for label in results.measures[POWER].labels))


def power_courses(results: "EventResults") -> Figure | None:
    """Band power against time, at the shown electrodes."""
    bands = bands_of(results)
    known = results.measures[POWER].labels
    labels = [label for name in results.people[0].shown for band in bands if (label := f"{band}:{name}") in known]
    return courses(results, POWER, labels, min(len(bands), 3), "dB")


def link_courses(results: "EventResults", name: str) -> Figure | None:
    """The links with the strongest clusters, against time."""
    strongest = sorted(
        (one for one in results.clusters if one.measure == name), key=lambda one: (one.p, -abs(one.t_sum))
    )
    labels: list[str] = []
    for one in strongest:
        if one.label not in labels and not (name in SIGNED and reverse(one.label) in labels):
            labels.append(one.label)
    return courses(results, name, labels[:_MAX_COURSES], 3, name)


def _stretches(times: FloatArray) -> list[tuple[float, float]]:
    """Split the time from the cue on into stretches with round edges."""
    start = max(times[0], 0.0) if times[-1] > 0.1 else times[0]
    step = float(f"{(times[-1] - start) / _STRETCHES:.2g}")
    edges = [*np.round(start + step * np.arange(_STRETCHES), 3).tolist(), round(float(times[-1]), 3)]
    return list(pairwise(edges))


def _heads(results: "EventResults", name: str) -> tuple[Figure, Any, list[tuple[Any, str, float, float]]]:
    """A row for each contrast, and a column for each stretch of time."""
    tested = _tested(results, name)
    stretches = _stretches(results.measures[name].times)
    figure, grid = _grid(len(tested), len(stretches), 1.75)
    for axes, (start, stop) in zip(grid[0], stretches, strict=True):
        axes.set_title(f"{start:g} to {stop:g} s", fontsize=9)
    for axes, contrast in zip(grid[:, 0], tested, strict=True):
        axes.text(
            -0.08, 0.5, _title(results, contrast)[:28], transform=axes.transAxes, rotation=90, ha="right", va="center"
        )
    cells = [
        (grid[i, j], contrast, *stretch) for i, contrast in enumerate(tested) for j, stretch in enumerate(stretches)
    ]
    return figure, grid, cells


def scalp_maps(results: "EventResults", name: str, band: str = "") -> Figure | None:
    """A measure on the scalp, for each contrast and stretch of time."""
    measure = results.measures[name]
    tested = _tested(results, name)
    positions = {
        channel: xyz for one in results.people for channel, xyz in one.positions.items() if np.isfinite(xyz).all()
    }
    places = {tuple(xyz.round(3)): (f"{band}:" if band else "") + channel for channel, xyz in positions.items()}
    places = {xyz: label for xyz, label in places.items() if label in measure.labels}
    if len(places) < _MIN_PLACED or not tested:
        return None
    rows = list(map(measure.labels.index, places.values()))
    xy = on_disc(np.array(list(places)))
    figure, grid, cells = _heads(results, name)
    effects = {contrast: difference(measure, *pair)[rows] for contrast, pair in tested.items()}
    nearest = [np.abs(measure.times - (start + stop) / 2) for *_, start, stop in cells]
    values = [
        effects[contrast][:, away <= max((stop - start) / 2, away.min())].mean(axis=1)
        for (_, contrast, start, stop), away in zip(cells, nearest, strict=True)
    ]
    most = np.percentile(np.abs(values), 99.5) + 1e-9
    for (axes, contrast, start, stop), own in zip(cells, values, strict=True):
        marked = {one.label for one in passing(results, name, contrast) if one.start_s < stop and one.stop_s >= start}
        mask = np.isin(list(places.values()), list(marked))
        dots = {"marker": "o", "markersize": 3, "markerfacecolor": "w"}
        style = {"vlim": (-most, most), "cmap": "RdBu_r", "contours": 0, "sensors": False, "res": 48, "sphere": 1.0}
        image, _ = plot_topomap(own, xy, axes=axes, mask=mask, mask_params=dots, show=False, **style)
    figure.colorbar(image, ax=grid, shrink=0.6, label="dB" if band else "µV")
    return figure


def draw_map(
    axes: Any, times: FloatArray, freqs: FloatArray, decibels: FloatArray, limits: Any, is_change: bool
) -> Any:
    """Draw one time-frequency map, and return its image for a colour bar."""
    style = {"cmap": "RdBu_r" if is_change else "viridis", "vmin": limits[0], "vmax": limits[1], "rasterized": True}
    mesh = axes.pcolormesh(times, freqs, decibels, **style)
    axes.set(xlabel="seconds", ylabel="Hz")
    axes.label_outer()
    _mark_cue(axes, times)
    return mesh


def time_frequency(results: "EventResults", name: str) -> Figure | None:
    """The map of the wavelets or of the tracker, with a dot wherever a cluster passes."""
    measure = results.measures[name]
    tested = _tested(results, name)
    shown = results.people[0].shown
    if not tested:
        return None
    effects = {contrast: difference(measure, *pair) for contrast, pair in tested.items()}
    figure, grid = _grid(len(tested), len(shown), 1.9, sharex=True, sharey=True)
    most = np.nanpercentile(np.abs(list(effects.values())), 99.5) + 1e-9
    for (i, j), axes in np.ndenumerate(grid):
        contrast = list(tested)[i]
        rows = [row for row, label in enumerate(measure.labels) if label.split(":", 1)[1] == shown[j]]
        freqs = np.array([float(measure.labels[row].split()[0]) for row in rows])
        mesh = draw_map(axes, measure.times, freqs, effects[contrast][rows], (-most, most), True)
        for one in passing(results, name, contrast):
            if one.label.split(":", 1)[1] == shown[j]:
                inside = measure.times[(measure.times >= one.start_s - 1e-3) & (measure.times <= one.stop_s + 1e-3)]
                axes.plot(inside, np.full(len(inside), float(one.label.split()[0])), ".", color="black", ms=2)
        axes.set_title(f"{shown[j]}: {_title(results, contrast)}"[:50], fontsize=9)
    figure.colorbar(mesh, ax=grid, shrink=0.6, label="dB")
    if name == MAP:
        figure.supxlabel(f"In this tracker's map, {results.people[0].blur}.", fontsize=8)
    return figure


def links_on_heads(results: "EventResults", name: str) -> Figure | None:
    """The links that pass, as arrows on heads."""
    places = {node: place for person in results.people for node, place in person.places.items()}
    if not passing(results, name):
        return None
    places = drawable(places)
    figure, _, cells = _heads(results, name)
    for axes, contrast, start, stop in cells:
        draw_head(axes)
        axes.scatter(*np.transpose(list(places.values())), 12, "#c9d3dd")
        own = [one for one in found(results, name) if one.contrast == contrast]
        own = [one for one in own if one.start_s < stop and one.stop_s >= start]
        for one in own[:_MAX_ARROWS]:
            _, source, sink = split_label(one.label)
            style = (_STRONGER if one.sign > 0 else _WEAKER) | ({} if name in TELL_DIRECTION else {"arrowstyle": "-"})
            draw_arrow(axes, places[source], places[sink], 0.5 + 1.5 * abs(one.t_sum / own[0].t_sum), **style)
        bands = dict.fromkeys(split_label(one.label)[0] for one in own[:_MAX_ARROWS])
        axes.text(0, -1.12, ", ".join(bands)[:30] or "none passes", ha="center", va="top", fontsize=7, color="0.3")
        axes.set(xlim=(-1.2, 1.2), ylim=(-1.35, 1.2))
    keys = [Line2D([], [], label="stronger", **_STRONGER), Line2D([], [], label="weaker", **_WEAKER)]
    figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False)
    return figure
