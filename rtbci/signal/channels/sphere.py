"""The common head: a unit sphere on which places of any cap can be compared.

x points right, y to the nose and z up. Cz is the pole, and the equator runs through the nasion and the ears, so the
ring of Fpz, T7 and Oz lies 72° from Cz.
"""

from functools import cache

import numpy as np

from rtbci.arrays import FloatArray

_HEAD_RADIUS_M = 0.095
_USUAL_CENTRE_M = np.array([0.0, 0.005, 0.035])  # of a head whose origin lies between the ears
_RING_SHARE = 72 / 90  # on a sphere fitted to a head, the ring of Fpz, T7 and Oz is the equator
_TILT = np.radians(8)  # a real head's Cz lies this far ahead of the upright through its centre
_ANCHOR_REACH = 0.6  # width of the kernel in `pulled`, on the unit sphere
# Degrees from Cz, and clockwise from the nose. MNE's sphere lacks them, so these are from its colin27 head.
_BELOW_THE_EQUATOR = {"M1": (98, -107), "M2": (98, 107), "A1": (98, -95), "A2": (98, 95)}


@cache
def places() -> dict[str, FloatArray]:
    """The 10-05 places, the mastoids and the ear lobes, by their standard spelling."""
    from mne.channels import make_standard_montage

    positions = make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    for name, degrees in _BELOW_THE_EQUATOR.items():
        polar, azimuth = np.radians(degrees)
        positions[name] = np.array([np.sin(polar) * np.sin(azimuth), np.sin(polar) * np.cos(azimuth), np.cos(polar)])
    return {name: xyz / np.linalg.norm(xyz) for name, xyz in positions.items()}


def degrees_between(points: FloatArray, others: FloatArray) -> FloatArray:
    """Angles in degrees between unit vectors along the last axis, which broadcast. Infinite where one is unknown."""
    return np.nan_to_num(np.degrees(np.arccos(np.clip((points * others).sum(axis=-1), -1, 1))), nan=np.inf)


def in_metres(points: FloatArray) -> FloatArray:
    """Scale `points` (n, 3) to metres. They may be in metres, head radii, centimetres or millimetres."""
    size = np.median(np.linalg.norm(points, axis=1))
    return points * 10.0 ** np.round(np.log10(_HEAD_RADIUS_M / size))


def onto_sphere(points: FloatArray) -> FloatArray | None:
    """Project electrodes (n, 3) onto the common head. None if they form no head.

    They have x to the right, y to the front and z up, in any unit.
    """
    if not 1e-9 < np.median(np.linalg.norm(points, axis=1)) < 1e9:
        return None
    points = in_metres(points)
    centre, is_ideal = _centre(points)
    radii = np.linalg.norm(points - centre, axis=1)
    is_flat = len(points) > 8 and np.ptp(points, axis=0).min() == 0 and not is_ideal  # a drawing of the cap
    if is_flat or not radii.all() or np.median(np.abs(radii / np.median(radii) - 1)) > 0.15:
        return None
    x, y, z = ((points - centre) / radii[:, None]).T
    if not is_ideal:
        y, z = y * np.cos(_TILT) - z * np.sin(_TILT), y * np.sin(_TILT) + z * np.cos(_TILT)
    polar = _RING_SHARE * np.arccos(np.clip(z, -1, 1))
    azimuth = np.arctan2(y, x)
    return np.column_stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])


def on_disc(points: FloatArray) -> FloatArray:
    """Project `points` (n, 3) to a view from above (n, 2): the nose at y = 1, and the equator on the unit circle."""
    radius = np.arccos(points[:, 2].clip(-1, 1)) / (np.pi / 2)
    azimuth = np.arctan2(points[:, 1], points[:, 0])
    return radius[:, None] * np.column_stack([np.cos(azimuth), np.sin(azimuth)])


def pulled(points: FloatArray, anchors: FloatArray, targets: FloatArray) -> FloatArray:
    """Warp `points` (n, 3) smoothly on the sphere, so that `anchors` come to lie near their `targets`."""

    def closeness(some: FloatArray) -> FloatArray:
        return np.exp((some @ anchors.T - 1) / _ANCHOR_REACH**2)

    shifts = np.linalg.solve(closeness(anchors) + 0.03 * np.eye(len(anchors)), targets - anchors)
    moved = points + closeness(points) @ shifts
    return moved / np.linalg.norm(moved, axis=1, keepdims=True)


def directions(points: FloatArray) -> FloatArray:
    """Unit vectors to `points` (n, 3), in any unit, from the centre of their head."""
    points = in_metres(points)
    offsets = points - _centre(points)[0]
    return offsets / np.linalg.norm(offsets, axis=1, keepdims=True)


def as_directions(points: FloatArray) -> FloatArray:
    """The `directions` that `points` (n, 3) of the common head have on a real head, where its ring is the equator."""
    polar = np.arccos(points[:, 2].clip(-1, 1)) / _RING_SHARE
    azimuth = np.arctan2(points[:, 1], points[:, 0])
    return np.column_stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])


def _centre(points: FloatArray) -> tuple[FloatArray, bool]:
    """The centre of the sphere that fits best, and whether the points lie exactly on it, as a template's do."""
    # |p|² = 2 p·c + k is linear in the centre c.
    design = np.column_stack([2 * points, np.ones(len(points))])
    squares = (points**2).sum(axis=1)
    free = np.linalg.lstsq(design, squares)[0][:3] if len(points) >= 6 else np.zeros(3)
    for centre in (np.zeros(3), free):
        radii = np.linalg.norm(points - centre, axis=1)
        if np.std(radii) < 0.005 * np.mean(radii):
            return centre, True
    # A few electrodes on one patch of scalp say little about the centre, so it is drawn to the usual one.
    weight = 0.05
    design = np.vstack([design, weight * np.eye(3, 4)])
    squares = np.append(squares, weight * _USUAL_CENTRE_M)
    return np.linalg.lstsq(design, squares)[0][:3], False
