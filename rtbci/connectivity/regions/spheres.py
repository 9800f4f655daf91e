"""Regions in MNE's model of four spheres, which needs no anatomy."""

from functools import cache
from typing import Any

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.connectivity.regions.leads import Leads, check_electrodes, unit
from rtbci.connectivity.regions.settings import BUILT_IN, RegionSettings
from rtbci.errors import RtbciError, suggest
from rtbci.signal.channels import sphere
from rtbci.signal.channels.labels import standard_name

RADIUS_M = 0.09  # of the head
# In head radii.
_CORTEX = 0.74  # from the centre to a built-in region
_DEEPEST = 0.3
_SHALLOWEST = 0.85
_SIDEWAYS = 0.11  # from a region's centre to its ring of points
_INWARDS = 0.1  # to its deeper point
_OUTWARDS = 0.08  # to its shallower point
_N_BACKGROUND = 200  # dipoles that stand for the rest of the brain


def sphere_leads(names: list[str], settings: RegionSettings, electrodes: FloatArray) -> Leads:
    """The lead fields of the regions `names` in the spherical head model.

    `electrodes` (n_channels, 3) are on the common head, and NaN where unknown.
    """
    is_known = np.isfinite(electrodes[:, 0])
    check_electrodes(is_known, "Set input.montage to the cap's name or a file of its positions.")
    found = [_find(name, settings) for name in names]
    positions = np.array([position for position, _ in found])
    directions = sphere.as_directions(positions)
    points = np.concatenate(
        [_around(direction, radius) for direction, (_, radius) in zip(directions, found, strict=True)]
    )
    gain = np.zeros((len(points) + _N_BACKGROUND, len(electrodes), 3))
    gain[:, is_known] = _gain(sphere.as_directions(electrodes[is_known]), np.vstack([points, _everywhere()]))
    background = np.hstack(list(gain[len(points) :]))
    gain = gain[: len(points)]
    n_points_per_region = len(points) // len(names)
    outward = np.einsum("rcx,rx->rc", gain[::n_points_per_region], directions)
    owners = np.arange(len(points)) // n_points_per_region
    return Leads(names, gain, owners, outward, background @ background.T, is_known, positions)


def _find(name: str, settings: RegionSettings) -> tuple[FloatArray, float]:
    """The position above a region, and its distance from the centre in head radii."""
    if name in settings.coordinates:
        return _from_mni(name, np.array(settings.coordinates[name]))
    place = BUILT_IN.get(name.lower(), standard_name(name))
    if place not in sphere.places():
        raise RtbciError(
            f"{name!r} is no region.{suggest(name, [*BUILT_IN, *settings.coordinates, *sphere.places()])} Give a "
            f"10-05 place such as C3, a name from connectivity.coordinates, or one of: {', '.join(BUILT_IN)}."
        )
    return sphere.places()[place], _CORTEX


def _from_mni(name: str, millimetres: FloatArray) -> tuple[FloatArray, float]:
    """As `_find` for MNI coordinates, by the 10-05 places of the MNI head that lie above the point."""
    scalp, positions = _mni_scalp()
    nearness = np.exp(200 * (unit(scalp) @ unit(millimetres - _MNI_CENTRE_MM) - 1))
    nearness /= nearness.sum()
    radius = float(np.linalg.norm(millimetres - _MNI_CENTRE_MM) / (nearness @ np.linalg.norm(scalp, axis=1)))
    position = unit(nearness @ positions)
    is_below = unit(nearness @ scalp) @ unit(millimetres - _MNI_CENTRE_MM) < np.cos(np.radians(20))
    if radius > 0.95 or radius < _DEEPEST or is_below:
        where = "outside the brain" if radius > 0.95 else "too deep for EEG to single out"
        raise RtbciError(
            f"connectivity.coordinates: {name} lies {where}, at {millimetres.tolist()}. "
            "Give a point of the cortex in MNI millimetres, such as [-38, -22, 56]."
        )
    return position, min(radius, _SHALLOWEST)


_MNI_CENTRE_MM = np.array([0.0, -18.0, 2.0])


@cache
def _mni_scalp() -> tuple[FloatArray, FloatArray]:
    """The 10-05 places from the centre of the MNI head, and on the common head."""
    from mne.channels import make_standard_montage

    scalp = make_standard_montage("colin27_1005").get_positions()["ch_pos"]
    both = [name for name in scalp if name in sphere.places()]
    return 1e3 * np.array([scalp[n] for n in both]) - _MNI_CENTRE_MM, np.array([sphere.places()[n] for n in both])


def _around(direction: FloatArray, radius: float) -> FloatArray:
    """The centre and eight points 1 cm from it. Looking among them makes up for a cap that sits a little off."""
    across = np.linalg.svd(direction[None])[2][1:]
    angles = np.arange(6) * np.pi / 3
    ring = radius * unit(radius * direction + _SIDEWAYS * np.column_stack([np.cos(angles), np.sin(angles)]) @ across)
    return np.vstack(
        [radius * direction, ring, (radius - _INWARDS) * direction, min(radius + _OUTWARDS, _SHALLOWEST) * direction]
    )


def _everywhere() -> FloatArray:
    """The background dipoles, shape (_N_BACKGROUND, 3): a spiral over the cortex, at three depths in turn."""
    count = np.arange(_N_BACKGROUND)
    height = 1 - 1.3 * (count + 0.5) / _N_BACKGROUND
    azimuth = count * np.pi * (3 - np.sqrt(5))
    width = np.sqrt(1 - height**2)
    return (0.55 + 0.12 * (count % 3))[:, None] * np.column_stack(
        [width * np.cos(azimuth), width * np.sin(azimuth), height]
    )


@cache
def _spheres() -> Any:
    from mne import make_sphere_model

    return make_sphere_model((0.0, 0.0, 0.0), RADIUS_M, verbose="error")


def _gain(electrodes: FloatArray, points: FloatArray) -> FloatArray:
    """The lead field from MNE's forward solver, shape (n_points, n_electrodes, 3)."""
    import mne

    names = [str(number) for number in range(len(electrodes))]
    info = mne.create_info(names, 100.0, "eeg")
    places = dict(zip(names, RADIUS_M * electrodes, strict=True))
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    space = mne.setup_volume_source_space(pos={"rr": RADIUS_M * points, "nn": unit(points)}, verbose="error")
    gain = mne.make_forward_solution(info, None, space, _spheres(), meg=False, verbose="error")["sol"]["data"]
    return np.asarray(gain, np.float64).reshape(len(names), len(points), 3).transpose(1, 0, 2)
