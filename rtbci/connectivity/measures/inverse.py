"""Inverses of many complex matrices."""

from functools import lru_cache

import numpy as np

from rtbci.connectivity.devices import Array, Device, device_of

LARGEST_WHOLE = 128  # up to this size, a device's own inverse is the faster
_LARGEST_BLOCK = 32
_MAX_ERROR = 2e-5  # of a unit vector that goes through a matrix and its inverse


def invert(matrices: Array) -> Array:
    """The inverse of each of `matrices`, complex64 of shape (count, n, n).

    Large ones go by halves, which is nearly all matrix products. That does not pivot between the halves, so each
    result is tried on a random vector, and those that fail are inverted whole.
    """
    device = device_of(matrices)
    size = matrices.shape[1]
    if size <= LARGEST_WHOLE:
        return device.invert(matrices)
    with np.errstate(all="ignore"):
        inverses = _by_halves(device, matrices)
        probe = _probe(device, size)
        errors = (device.xp.abs(inverses @ (matrices @ probe) - probe) ** 2).sum(axis=(1, 2))
    failed = device.xp.flatnonzero(~(errors < _MAX_ERROR**2))
    if len(failed):
        inverses[failed] = device.invert(matrices[failed])
    return inverses


def _by_halves(device: Device, matrices: Array) -> Array:
    """By the Schur complement of the upper left block."""
    size = matrices.shape[1]
    if size <= _LARGEST_BLOCK:
        return device.invert(matrices)
    top, bottom = slice(size // 2), slice(size // 2, size)
    corner = _by_halves(device, matrices[:, top, top])
    right = corner @ matrices[:, top, bottom]
    below = matrices[:, bottom, top] @ corner
    rest = _by_halves(device, matrices[:, bottom, bottom] - matrices[:, bottom, top] @ right)
    upper_right = -(right @ rest)
    inverses = device.xp.empty(matrices.shape, np.complex64)
    inverses[:, top, top] = corner - upper_right @ below
    inverses[:, top, bottom] = upper_right
    inverses[:, bottom, top] = -(rest @ below)
    inverses[:, bottom, bottom] = rest
    return inverses


@lru_cache(maxsize=8)
def _probe(device: Device, size: int) -> Array:
    direction = np.random.default_rng(0).standard_normal((size, 1))
    return device.upload((direction / np.linalg.norm(direction)).astype(np.complex64))
