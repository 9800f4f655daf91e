"""The report's pictures. Each gives None if the file has nothing to show in it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from rtbci.connectivity.measures.names import SIGNED
from rtbci.offline.report.head import draw_head
from rtbci.offline.report.summary import Summary
from rtbci.paradigms.feedback.course import played_blocks, trained_blocks, truth_columns
from rtbci.signal.channels.positions import has_head
from rtbci.signal.channels.sphere import on_disc
from rtbci.signal.streams import ChannelState

BLUE = "#0072b2"
ORANGE = "#d55e00"
_STATE_COLOURS = ["#e8eef3", "#000000", ORANGE, "#e69f00", "#cc79a7", BLUE]
_BLOCK_COLOURS = {"baseline": "#f6efe0", "training": "#e8eef3", "transfer": "#fbe6d8", "rest": "none"}
_MAX_CUES = 6
_MAX_POINTS = 4000  # across a picture, which has a thousand pixels


def _axes(height: float, *grid: int, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(9.5, height), layout="constrained")
    return figure, figure.subplots(*grid, **options)


def _name_ticks(axis: Any, names: Sequence[str], most: int, **style: Any) -> None:
    step = -(-len(names) // most)
    axis.set_ticks(range(0, len(names), step), names[::step], fontsize=7, **style)


def quality(summary: Summary) -> Figure | None:
    """The invalid hops and each channel's state, against time."""
    times = summary.quality.times
    rows = summary.quality.values
    names = summary.pipeline.ch_names
    if len(times) < 2:
        return None
    starts = np.arange(0, len(times), 1 + len(times) // _MAX_POINTS)  # the worst of each stretch is drawn
    rows = np.column_stack([np.minimum.reduceat(rows[:, 0], starts), np.maximum.reduceat(rows[:, 1:], starts)])
    times = times[starts]
    figure, (valid, states) = _axes(3.4, 2, 1, sharex=True, height_ratios=(1, 9))
    valid.fill_between(times, 1 - rows[:, 0], step="pre", color="0.4", linewidth=0)
    valid.set(ylim=(0, 1), yticks=[0.5], yticklabels=["invalid"])
    colours = ListedColormap(_STATE_COLOURS)
    states.pcolormesh(times, np.arange(len(names)), rows[:, 1:].T, cmap=colours, vmin=-0.5, vmax=5.5, shading="nearest")
    _name_ticks(states.yaxis, names, 20)
    states.set(xlabel="time (s)", ylim=(len(names) - 0.5, -0.5))
    keys = [Patch(color=_STATE_COLOURS[state], label=state.name.lower().replace("_", " ")) for state in ChannelState]
    figure.legend(handles=keys, loc="outside right center", frameon=False)
    return figure


def spectra(summary: Summary) -> Figure:
    """Each channel's power spectrum, as recorded."""
    is_eeg = [channel.label in summary.recording.ch_names for channel in summary.recording.channels()]
    freqs = summary.spectra.freqs
    density = summary.spectra.density[:, is_eeg]
    shown = (freqs >= 1) & (freqs <= 80)
    levels = 10 * np.log10(density[shown] + 1e-6)
    figure, axes = _axes(2.8)
    axes.plot(freqs[shown], levels, color=BLUE, alpha=0.25, linewidth=0.7)
    axes.plot(freqs[shown], np.median(levels, axis=1), color="black", label="median of the channels")
    axes.set(xlabel="frequency (Hz)", ylabel="dB µV²/Hz")
    axes.legend(frameon=False)
    return figure


def cap(summary: Summary) -> Figure | None:
    """Each electrode's alpha power, on a head."""
    signal = summary.pipeline.signal
    freqs = summary.spectra.freqs
    if signal.positions is None or not has_head(signal.positions) or not len(summary.quality.times):
        return None
    density = summary.spectra.density[:, list(signal.columns or ())[: len(signal.ch_names)]]
    levels = 10 * np.log10(density[(freqs >= 8) & (freqs <= 12)].sum(axis=0) * freqs[1] + 1e-6)
    is_bad = (summary.quality.values[:, 1:] > 0).mean(axis=0) > 0.5
    (x, y) = on_disc(signal.positions).T
    figure, axes = _axes(float(np.clip(0.55 * np.sqrt(len(x)), 3.2, 8)))
    draw_head(axes)
    dots = axes.scatter(x[~is_bad], y[~is_bad], 70, levels[~is_bad], zorder=2)
    axes.plot(x[is_bad], y[is_bad], "x", color=ORANGE)
    for name, *place in zip(signal.ch_names, x, y, strict=True):
        axes.annotate(
            name[:8], (place[0], place[1]), (0, -5), textcoords="offset points", ha="center", va="top", fontsize=6
        )
    figure.colorbar(dots, shrink=0.6, label="dB µV²")
    return figure


def connectivity(summary: Summary) -> Figure | None:
    """The matrices of mean links."""
    layout = summary.layout
    if summary.links is None or not layout or len(layout.nodes) < 2:
        return None
    n_rows = -(-len(layout.bands) // 3)
    figure, grid = _axes(2.8 * n_rows, n_rows, 3, squeeze=False)
    for axes in grid.flat[len(layout.bands) :]:
        axes.remove()
    for axes, band, matrix in zip(grid.flat, layout.bands, summary.links, strict=False):
        links = np.ma.array(matrix, mask=np.eye(len(matrix), dtype=bool))
        top = float(np.abs(links).max()) or 1.0
        scale = {"cmap": "RdBu_r", "vmin": -top, "vmax": top} if layout.measures[0] in SIGNED else {"vmin": 0}
        figure.colorbar(axes.imshow(links, **scale), shrink=0.8)
        axes.set_title(f"{band} {layout.measures[0]}", fontsize=10)
        _name_ticks(axes.xaxis, layout.nodes, 13 if layout.region_places is None else 17, rotation=90)
        _name_ticks(axes.yaxis, layout.nodes, 13 if layout.region_places is None else 17)
    return figure


def latency(summary: Summary) -> Figure | None:
    """The latency of the hops, against time."""
    if (rows := summary.stored_rows("latency")) is None:
        return None
    figure, axes = _axes(2.2)
    axes.semilogy(summary.seconds("latency"), 1e3 * rows[:, 0], ".", color=BLUE, markersize=3)
    axes.axhline(1e3 * summary.config.output.deadline_s, color=ORANGE, linestyle="--", label="deadline")
    axes.set(xlabel="time (s)", ylabel="each hop (ms)")
    axes.yaxis.set_major_formatter("{x:g}")
    figure.legend(loc="outside right center", frameon=False)
    return figure


def decoding(summary: Summary) -> Figure | None:
    """Each class's probability, averaged around each kind of marker."""
    if (rows := summary.stored_rows("probabilities")) is None:
        return None
    times = summary.seconds("probabilities")
    classes = summary.stored.blocks["probabilities"].labels
    markers = [(at, text) for at, text in summary.recording.markers if times[0] < at - 1 and at + 5 < times[-1]]
    texts = [text for _, text in markers]
    cues = sorted(text for text in set(texts) - {"reward"} if texts.count(text) > 1)[:_MAX_CUES]
    figure, grid = _axes(2.6, 1, max(len(cues), 1), sharey=True, squeeze=False)
    around = np.linspace(-1, 5, 61)
    for axes, cue in zip(grid.flat, cues, strict=False):
        moments = np.array([at for at, text in markers if text == cue])[:, None] + around
        for name, column in zip(classes, rows.T, strict=True):
            axes.plot(around, np.interp(moments, times, column).mean(axis=0), label=name)
        axes.set(title=f"{cue[:30]} ({len(moments)} times)", xlabel="s after the marker")
    if not cues:
        step = 1 + len(times) // _MAX_POINTS
        grid[0, 0].plot(times[::step], rows[::step], label=classes)
        grid[0, 0].set_xlabel("time (s)")
    grid[0, 0].set(ylim=(0, 1), ylabel="probability")
    grid[0, 0].legend(frameon=False)
    return figure


def feedback(summary: Summary) -> Figure | None:
    """The participant's own value and the threshold, against time."""
    if not (trained := trained_blocks(summary)):
        return None
    columns = {name: x[:: 1 + len(x) // (2 * _MAX_POINTS)] for name, x in truth_columns(summary).items()}
    figure, axes = _axes(2.8)
    for block in played_blocks(summary):
        axes.axvspan(block.start_s, block.stop_s, color=_BLOCK_COLOURS[block.kind], linewidth=0)
    seconds = columns["seconds"]
    has_scale = columns["seconds"] > trained[0].start_s
    axes.plot(seconds[has_scale], columns["true"][has_scale], color=BLUE, linewidth=0.8, label="true value")
    axes.plot(seconds, np.where(columns["training"], columns["threshold"], np.nan), color=ORANGE, label="threshold")
    axes.set(xlabel="time (s)", ylabel="SDs from the baseline")
    keys = [
        Patch(color=_BLOCK_COLOURS[kind], label=kind)
        for kind in dict.fromkeys(block.kind for block in played_blocks(summary))
        if kind != "rest"
    ]
    figure.legend(handles=[*axes.lines, *keys], loc="outside right center", frameon=False)
    return figure
