"""Finds the orientation of a set of electrode coordinates. Files seldom say, and programs differ.

A frame is an orthogonal matrix: `points @ frame` has x to the right, y to the nose and z up.
"""

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from rtbci.arrays import FloatArray
from rtbci.signal.channels import sphere

UPRIGHT = np.eye(3)
MIRRORED = np.diag([-1.0, 1, 1])
_NOSE_ON_X = np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]])  # with y to the left ear, as in EEGLAB and CTF
_TURNS = [UPRIGHT, _NOSE_ON_X, _NOSE_ON_X.T, _NOSE_ON_X @ _NOSE_ON_X]

_AS_GOOD_DEGREES = 8.0  # a head differs from a template by about this much
_MIN_TO_FIT_FREELY = 8  # electrodes
_MIN_WHOLE_CAP = 19  # electrodes
_MAX_CAP_MEAN = 0.68  # length of the mean direction: 0.5 for half a sphere, and 0.71 for a quarter
_MEAN_NOISE = 0.02  # what a few missing electrodes add to it
_MAX_ROLL = 0.25  # the sine of the angle by which a head may lean to one side
_MAX_ASYMMETRY_DEGREES = 12.0  # RMS, from the electrodes' mirror images to the nearest electrodes
_MAX_LOPSIDED_DEGREES = 12.0  # by which a cap may be more uneven from left to right than from front to back
_MAX_WIDTH = 1.08  # of a head's length


def frame_by_targets(points: FloatArray, rows: list[int], targets: FloatArray) -> FloatArray:
    """The plainest frame that brings `points[rows]` near `targets`, which are directions from the head's centre."""
    anchors = sphere.directions(points)[rows]
    frames = [*_TURNS, *(turn @ MIRRORED for turn in _TURNS)]
    if len(rows) >= _MIN_TO_FIT_FREELY:  # a digitiser's own axes can lie any way
        frames.append(orthogonal_procrustes(anchors, targets)[0])
    errors = np.array([sphere.degrees_between(anchors @ frame, targets).mean() for frame in frames])
    return frames[int(np.argmax(errors <= errors.min() + _AS_GOOD_DEGREES))]


def looks_upright(points: FloatArray) -> bool:
    """Whether the shape of a cap of unknown layout fits x to the right, y to the nose and z up.

    A whole cap is open below, and symmetric from left to right. Its mirror image looks the same. A few electrodes,
    or a patch, are believed.
    """
    directions = sphere.directions(points)
    mean = directions.mean(axis=0)  # it points away from the cap's opening
    size = np.linalg.norm(mean)
    if len(points) < _MIN_WHOLE_CAP or size > _MAX_CAP_MEAN:
        return True
    if abs(mean[0]) > _MAX_ROLL * size + _MEAN_NOISE or abs(mean[1]) > mean[2] + 3 * _MEAN_NOISE:
        return False
    # The plane of symmetry holds the mean, so it is sought around that.
    pitch = np.arctan2(mean[1], mean[2]) if size > 5 * _MEAN_NOISE else 0.0
    level = Rotation.from_euler("x", pitch).apply(directions)
    azimuths = np.arange(-88, 92, 2)
    asymmetries = np.array([_asymmetry(level, azimuth) for azimuth in azimuths.tolist()])
    is_symmetric = asymmetries <= min(1.25 * asymmetries.min() + 0.3, _MAX_ASYMMETRY_DEGREES)
    if not is_symmetric[np.abs(azimuths) <= 15].any():
        return False
    if not is_symmetric[np.abs(azimuths) >= 75].any():
        return True
    # Many layouts are nearly symmetric from front to back too, and then their outline decides.
    width, length = np.ptp(points[:, :2], axis=0)
    is_lopsided = _unevenness(directions @ _NOSE_ON_X) > _unevenness(directions) + _MAX_LOPSIDED_DEGREES
    return bool(width <= _MAX_WIDTH * length and not is_lopsided)


def _asymmetry(directions: FloatArray, azimuth_degrees: float) -> float:
    """How far the electrodes' mirror images lie from any electrode, as RMS degrees.

    At an azimuth of 0 the mirror is the plane between left and right. It may lean a little.
    """
    angles = [(lean, azimuth_degrees) for lean in range(-8, 9, 2)]
    normals = Rotation.from_euler("yz", angles, degrees=True).apply([1.0, 0, 0])
    images = directions - 2 * (normals @ directions.T)[:, :, None] * normals[:, None]
    distances = KDTree(directions).query(images)[0]
    return float(np.degrees(np.sqrt((distances**2).mean(axis=1)).min()))


def _unevenness(directions: FloatArray) -> float:
    """By how many degrees the cap reaches lower at one end of the y axis than at the other."""
    x, y, z = directions.T
    from_top = np.degrees(np.arccos(z.clip(-1, 1)))
    is_middle = np.abs(x) < 0.6 * np.abs(y)
    front, back = (from_top[is_middle & side].max(initial=0) for side in (y > 0, y < 0))
    return float(abs(front - back))
