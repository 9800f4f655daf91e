"""The picture that goes with a training: its scalp patterns, and hits against false commands."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from rtbci.arrays import FloatArray
from rtbci.decoding.model import Header
from rtbci.offline.train import Training
from rtbci.offline.training.decoder_report import trade_off
from rtbci.signal.channels.sphere import on_disc

_RATES = (0.25, 0.5, 1.0, 2.0, 3.0, 4.0, 6.0, 8.0)  # false commands per minute
_MAX_CLASSES = 6
_MAX_BANDS = 4
_MAX_NAMES = 32  # of electrodes, written on one map
_REACH = 0.2  # of an electrode's colour, where the equator is at 1


def draw(training: Training) -> Figure:
    """A figure with a scalp map for each class and band, and a plot of hits against false commands."""
    header = training.model.header
    patterns = training.patterns[:_MAX_CLASSES, :_MAX_BANDS]
    n_classes, n_bands = patterns.shape[:2]
    figure = Figure((3.2 * n_classes + 5.5, 2.9 * max(n_bands, 1.4) + 0.5), layout="constrained")
    halves = figure.add_gridspec(1, 2, width_ratios=[3.2 * n_classes + 1, 4.5])
    left = figure.add_subfigure(halves[0])
    right = figure.add_subfigure(halves[1])
    if n_bands:
        grid = left.subplots(n_bands, n_classes, squeeze=False)
        top = float(np.abs(patterns).max()) or 1.0
        bands = [name for name, (low, _) in header.decoding.bands.items() if low < header.sfreq / 2]
        for (band, label), axes in np.ndenumerate(grid):
            colours = _pattern(axes, header, patterns[label, band], top)
            axes.set_title(f"{header.class_names[label]}: {bands[band]}", parse_math=False)
        left.colorbar(colours, ax=grid, shrink=0.6, label="dB, as the belief in the class rises by one SD")
        left.suptitle("What was learnt. An imagined hand weakens the opposite side's rhythm (blue).", fontsize=10)
    _commands(right.subplots(), training)
    return figure


def _pattern(axes: Any, header: Header, values: FloatArray, top: float) -> Any:
    """Draw `values` on the scalp, or as a strip if any position is unknown. Colours span -`top` to `top`."""
    style = {"cmap": "RdBu_r", "vmin": -top, "vmax": top}
    names = header.ch_names
    if not np.isfinite(header.positions).all():
        axes.set_xticks([])
        axes.set_yticks(range(len(names))[:_MAX_NAMES], names[:_MAX_NAMES], parse_math=False, fontsize=7)
        return axes.imshow(values[:, None], aspect="auto", **style)
    points = on_disc(header.positions)
    line = np.linspace(-1, 1, 120)
    distances = np.linalg.norm(np.stack(np.meshgrid(line, line), axis=-1)[:, :, None] - points, axis=-1)
    weights = 1 / (distances + 0.03) ** 4
    image = np.where(distances.min(axis=2) < _REACH, weights @ values / weights.sum(axis=2), np.nan)
    axes.add_patch(Circle((0, 0), 1, fill=False))
    axes.plot([-0.1, 0, 0.1], [1, 1.1, 1], color="black", linewidth=1)
    for name, (x, y) in zip(names, points, strict=True):
        axes.text(x, y, name if len(names) <= _MAX_NAMES else ".", ha="center", va="center", size=5, parse_math=False)
    axes.set(xlim=(-1.05, 1.05), ylim=(-1.05, 1.15))
    axes.set_axis_off()
    return axes.imshow(image, extent=(-1, 1, -1, 1), origin="lower", **style)


def _commands(axes: Any, training: Training) -> None:
    found = trade_off(training.model, training.commands, _RATES)
    axes.set(title="Commands on held-out trials", xlabel="false commands a minute of rest", ylabel="% of trials")
    axes.set(xlim=(0, _RATES[-1] + 0.2), ylim=(-2, 102))
    if not found:
        axes.text(0.5, 0.5, "Too little rest was recorded.", ha="center", transform=axes.transAxes)
        return
    counts = np.array([[each.n_hits, each.n_wrong, max(each.n_trials, 1)] for each in found.values()])
    axes.plot(list(found), 100 * counts[:, :2] / counts[:, 2:], "o-", label=["hits", "wrong"])
    if training.commands.false_per_minute:
        axes.axvline(training.commands.false_per_minute, color="grey", linestyle=":", label="commands.false_per_minute")
    axes.legend()
