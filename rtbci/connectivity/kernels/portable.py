"""Kernels whose one Python body runs on both devices.

A body loops over its work in the manner of a CUDA grid: it starts at `grid(2)` and steps by `gridsize(2)`, both as
(column, row). On a GPU, each thread so takes a few elements. The CPU is a grid of one thread, which takes them all.

A body must be valid for numba and for cupyx.jit, which asks for care in three places:

- A bare literal is 32 bits wide on a GPU, so a sum starts from `np.float64(0)`.
- There are no local arrays and no negative indices, and no name may be a keyword of C++.
- The functions that it calls are NumPy's ufuncs or other portable kernels, and no tuple is passed to one.
"""

import warnings
from collections.abc import Callable
from functools import cache
from types import FunctionType, ModuleType
from typing import Any

from numba import njit
from numba.extending import is_jitted

from rtbci.arrays import kernel

# cupyx.jit reads a function's source, and warns of any decorator that has no "rawkernel" in its name.
portable_rawkernel = kernel


@njit(inline="always")
def grid(n_dimensions: int) -> tuple[int, int]:
    """This thread's column and row."""
    return 0, 0


@njit(inline="always")
def gridsize(n_dimensions: int) -> tuple[int, int]:
    """The numbers of columns and rows of threads."""
    return 1, 1


@cache
def for_cuda(portable: Any, cupy: ModuleType, jit: ModuleType, is_helper: bool = False) -> Any:
    """The same body as a cupyx.jit kernel, with CuPy in the place of NumPy and CUDA's grid in the place of ours."""
    body: Callable[..., Any] = portable.py_func
    names: dict[str, Any] = body.__globals__ | {"np": cupy, "grid": jit.grid, "gridsize": jit.gridsize}
    for name in body.__code__.co_names:
        if name in names and is_jitted(names[name]):
            names[name] = for_cuda(names[name], cupy, jit, is_helper=True)
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # CuPy calls its JIT experimental
        return jit.rawkernel(device=is_helper)(FunctionType(body.__code__, names))
