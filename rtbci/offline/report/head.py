"""A head seen from above, with the nose at the top."""

from typing import Any

import numpy as np
from matplotlib.patches import Circle, FancyArrowPatch

from rtbci.arrays import FloatArray

_ARROW: Any = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.15", "mutation_scale": 12, "color": "#0072b2"}


def drawable(places: dict[str, FloatArray]) -> dict[str, FloatArray]:
    """The same places, or a circle if any is unknown."""
    if np.isfinite(list(places.values())).all():
        return places
    angles = 2 * np.pi * np.arange(len(places)) / len(places)
    return dict(zip(places, 0.8 * np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))


def draw_head(axes: Any) -> None:
    """Draw the outline of a head of radius 1, seen from above."""
    axes.add_patch(Circle((0, 0), 1, fill=False, color="0.6"))
    axes.plot([-0.1, 0, 0.1], [0.995, 1.1, 0.995], color="0.6")
    axes.set_aspect("equal")
    axes.set_axis_off()


def draw_arrow(axes: Any, source: FloatArray, sink: FloatArray, width: float, **style: Any) -> None:
    """Draw a link between two places on that head."""
    axes.add_patch(FancyArrowPatch(tuple(source), tuple(sink), shrinkB=4, lw=width, **_ARROW | style))
