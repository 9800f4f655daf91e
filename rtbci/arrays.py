"""Array types, and the decorator that every compiled kernel shares."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with numba: cached on disk, free of the GIL, and free to vectorise sums. NaN and Inf keep their meaning."""
    from numba import njit

    flags = {"contract", "reassoc", "nsz", "arcp"}
    return cast(_Function, njit(cache=True, nogil=True, fastmath=flags, error_model="numpy")(function))
