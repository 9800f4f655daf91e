"""Array types, small array helpers, and the decorators that compile kernels with numba."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtbci.errors import RtbciError
from rtbci.settings import MAX_ARRAY_BYTES

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function, frees_gil: bool = True) -> _Function:
    """Compile with numba: cached on disk, free of the GIL, free to vectorise sums. NaN keeps its meaning."""
    from numba import njit

    flags = {"contract", "reassoc", "nsz", "arcp"}
    return cast(_Function, njit(cache=True, nogil=frees_gil, fastmath=flags, error_model="numpy")(function))


def brief_kernel(function: _Function) -> _Function:
    """As `kernel`, but it keeps the GIL: the sample lane would wait longer to get it back than the kernel runs."""
    return kernel(function, frees_gil=False)


def median(values: FloatArray) -> Any:
    """The median of finite `values` along the first axis. On small arrays, `np.median` takes ten times as long."""
    ordered = np.sort(values, axis=0)
    return (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def centre_and_spread(values: ArrayLike) -> tuple[float, float]:
    """The median, and a standard deviation that outliers do not change."""
    low, centre, high = np.percentile(np.asarray(values), [25, 50, 75])
    spread = (high - low) / 1.349  # the interquartile range of a normal distribution, in SDs
    return centre, spread or float(np.std(np.asarray(values))) or np.inf


def check_size(n_values: float, what: str, remedy: str) -> None:
    """Refuse an array of `n_values` doubles that no PC should be asked for."""
    if 8 * n_values > MAX_ARRAY_BYTES:
        raise RtbciError(
            f"{what} would need {8 * n_values / 2**30:.1f} GB, and the limit is {MAX_ARRAY_BYTES >> 30} GB. {remedy}"
        )


def one_blas_thread() -> AbstractContextManager[Any]:
    """A context in which BLAS uses one thread.

    At these sizes a second BLAS thread slows things down, and takes the core of the other lane.
    """
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (only a BLAS that is loaded can be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def check_shape(samples: np.ndarray, n_channels: int) -> None:
    """Raise RtbciError unless `samples` is empty or has shape (n_samples, n_channels)."""
    if samples.size and (samples.ndim != 2 or samples.shape[1] != n_channels):
        remedy = "Give one row per sample."
        if samples.ndim > 1 and samples.shape[-2] == n_channels:
            remedy = "That is MNE's axis order, with channels first. Give one row per sample, in µV: 1e6 * data.T."
        raise RtbciError(f"The samples have shape {samples.shape}, not (n_samples, {n_channels}). {remedy}")
