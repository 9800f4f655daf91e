"""Where arrays lie and are computed on. A formula finds the device of its input, and so is written once."""

import numpy as np

from rtbci.connectivity.devices import cuda
from rtbci.connectivity.devices.base import Array, Device
from rtbci.connectivity.devices.cpu import CPU

__all__ = ["CPU", "Array", "Device", "device_of", "diagonals", "to_host"]


def device_of(array: Array) -> Device:
    """The device that holds `array`."""
    return CPU if isinstance(array, np.ndarray) else cuda.first_gpu()


def to_host(array: Array) -> np.ndarray:
    """`array` as a NumPy array, wherever it lies."""
    return device_of(array).download(array)


def diagonals(matrices: Array) -> Array:
    """The diagonal of each of `matrices` (..., n, n), as a view that can be written to, however they lie in memory."""
    *outer, down, across = matrices.strides
    as_strided = device_of(matrices).xp.lib.stride_tricks.as_strided
    return as_strided(matrices, matrices.shape[:-1], (*outer, down + across))
