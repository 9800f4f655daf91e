"""The functions of `cholesky`, by LAPACK. SciPy's wrappers hold the GIL, and would stall the sample lane.

An ICA of one short window blows up any change of rounding. So configs that have one keep their numbers only with these.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np

from rtbci.arrays import FloatArray


def factorise(matrix: FloatArray) -> bool:
    """Overwrite the lower triangle with L, where LLᵀ is the matrix. False if that is not positive definite."""
    failure = ctypes.c_int()
    _routine("lapack", "potrf", matrix.dtype, 5)(b"U", _int(len(matrix)), *_view(matrix), ctypes.byref(failure))
    return not failure.value and bool(np.isfinite(matrix[-1, -1]))


def solve_lower(lower: FloatArray, right: FloatArray, transposed: bool = False) -> FloatArray:
    """L⁻¹ · `right`, or with Lᵀ, which overwrites `right`."""
    if right.dtype != lower.dtype or len(right) != len(lower):
        raise ValueError("The factor and the right side do not match.")
    # Fortran sees every array transposed, so this is a solve from the right with an upper triangle.
    one, (n_rows, n_columns) = np.ones(1, lower.dtype), right.shape
    form = b"R", b"U", b"T" if transposed else b"N", b"N", _int(n_columns), _int(n_rows)
    _routine("blas", "trsm", lower.dtype, 11)(*form, one.ctypes.data, *_view(lower), *_view(right))
    return right


def lower_gram(rows: FloatArray) -> FloatArray:
    """The lower triangle of `rows` · `rows`ᵀ; the rest is undefined. NumPy takes as long again to mirror it."""
    gram, (one, zero) = np.empty((len(rows), len(rows)), rows.dtype), np.array([[1], [0]], rows.dtype)
    form, rows = (b"U", b"T", _int(len(rows)), _int(rows.shape[1])), np.ascontiguousarray(rows)
    _routine("blas", "syrk", rows.dtype, 10)(*form, one.ctypes.data, *_view(rows), zero.ctypes.data, *_view(gram))
    return gram


def _int(value: int) -> object:
    return ctypes.byref(ctypes.c_int(value))


def _view(matrix: FloatArray) -> tuple[int, object]:
    if matrix.shape[1] > 1 and matrix.strides[1] != matrix.itemsize:
        raise ValueError("The rows must be contiguous.")
    return matrix.ctypes.data, _int(max(matrix.strides[0] // matrix.itemsize, matrix.shape[1]))


@cache
def _routine(library: str, name: str, dtype: np.dtype, n_arguments: int) -> Callable[..., None]:
    from numba.extending import get_cython_function_address

    precision = {"float32": "s", "float64": "d"}[dtype.name]
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", precision + name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * n_arguments)(address)
