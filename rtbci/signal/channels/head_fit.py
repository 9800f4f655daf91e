"""Maps electrode coordinates in any axes and unit onto the common head."""

import re
from dataclasses import dataclass

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.signal.channels import axes, sphere
from rtbci.signal.channels.montages import Coordinates

AGREES_DEGREES = 25.0  # an electrode this near to the place that its name gives agrees with it
_MIN_AGREEING = 0.7  # share of the electrodes whose place is known
_MIN_ANCHORS = 3  # electrodes
_MIN_TO_ORIENT = 6  # electrodes of known place; with fewer, a cap's shape is asked as well
_SIDED_NAME = re.compile(r"\d{1,2}([LR])[A-F]?|([LR])[LRA-F]?\d{1,2}")  # of equidistant caps

NO_HEAD = "form no head"
UNKNOWN_AXES = "show no cap that is symmetric from left to right, with x to the right, y to the nose and z up"


@dataclass(frozen=True)
class HeadFit:
    """Coordinates, righted and brought onto the common head. If that failed, only `fault` is set."""

    upright: Coordinates  # in their own unit and shape
    placed: Coordinates  # on the unit sphere
    fault: str = ""  # NO_HEAD or UNKNOWN_AXES
    correction: str = ""  # what was done to the axes, as in "mirrored"
    agrees: bool = True  # with the places that the names give


def fit_head(coordinates: Coordinates, targets: Coordinates) -> HeadFit:
    """Turn `coordinates` upright, and place them on the common head.

    `targets` says where some of the electrodes belong on the common head. They correct the axes and the shape.
    """
    names = list(coordinates)
    points = np.array(list(coordinates.values()))
    if not names or sphere.onto_sphere(points) is None:
        return HeadFit({}, {}, NO_HEAD)
    rows = [row for row, name in enumerate(names) if name in targets]
    wanted = np.array([targets[names[row]] for row in rows]).reshape(-1, 3)

    frame = axes.frame_by_targets(points, rows, sphere.as_directions(wanted)) if rows else axes.UPRIGHT
    placed = sphere.onto_sphere(points @ frame)
    is_near = np.zeros(0, bool) if placed is None else sphere.degrees_between(placed[rows], wanted) < AGREES_DEGREES
    agrees = not len(is_near) or bool(is_near.mean() >= _MIN_AGREEING)
    if not agrees or (len(rows) < _MIN_TO_ORIENT and frame is axes.UPRIGHT):
        if not axes.looks_upright(points):
            return HeadFit({}, {}, UNKNOWN_AXES, agrees=agrees)
        frame = axes.MIRRORED if _are_sides_swapped(names, points) else axes.UPRIGHT
        placed = sphere.onto_sphere(points @ frame)
    if placed is None:
        return HeadFit({}, {}, NO_HEAD)
    if agrees and is_near.sum() >= _MIN_ANCHORS:
        placed = sphere.pulled(placed, placed[rows][is_near], wanted[is_near])
    return HeadFit(
        upright=dict(zip(names, points @ frame, strict=True)),
        placed=dict(zip(names, placed, strict=True)),
        correction=_correction(frame),
        agrees=agrees,
    )


def _are_sides_swapped(names: list[str], points: FloatArray) -> bool:
    """Whether electrodes such as 3L lie to the right of those such as 3R."""
    matches = [_SIDED_NAME.fullmatch(name) for name in names]
    sides = np.array([(match[1] or match[2]) if match else "" for match in matches])
    left = points[sides == "L", 0]
    right = points[sides == "R", 0]
    return min(len(left), len(right)) >= _MIN_ANCHORS and left.min() > right.max()


def _correction(frame: FloatArray) -> str:
    if np.allclose(frame, axes.UPRIGHT):
        return ""
    return "mirrored" if np.linalg.det(frame) < 0 else "turned"
