"""A stand-in for a GPU: NumPy behind CuPy's interface. It shows whether the GPU path is right, and not how fast it is.

It is stricter than a GPU. Its arrays refuse to meet the host's, it has only the names and keywords that the installed
CuPy has, new arrays are full of NaN, and every transfer is counted. Kernels run as the C++ that cupyx.jit writes.

    python -m tools.gpu.stand_in run default --set connectivity.backend=cuda
"""

import inspect
import operator
import threading
from collections import Counter
from contextlib import contextmanager, suppress
from functools import cache
from types import ModuleType, SimpleNamespace
from unittest.mock import patch

import cupy
import cupyx
import cupyx.jit
import cupyx.scipy.ndimage
import cupyx.scipy.special
import numpy as np
import scipy.linalg
import scipy.ndimage
import scipy.special

from rtbci.connectivity.devices import cuda, driver
from tools.gpu import host_kernels


class _State:
    """What the stand-in has been asked to do, and how it is to misbehave."""

    def __init__(self):
        self.reset()

    def reset(self):
        self.counts = Counter()  # of "calls", "waits", "bytes up" and "bytes down"
        self.kernels = set()  # each body that was launched, with its types
        self.error = None  # raised by every call, once `calls_until_error` have been made
        self.calls_until_error = 0
        self.gain = 1.0  # of every download
        self.checks_races = False

    def count_call(self):
        self.counts["calls"] += 1
        if self.error:
            self.calls_until_error -= 1
            if self.calls_until_error < 0:
                raise self.error


state = _State()
_errstate = threading.local()
_VIEWS = {"T", "real", "imag", "reshape", "transpose", "diagonal", "as_strided"}  # these cost a GPU nothing


def _inside(value):
    """The NumPy arrays behind the arguments of a call."""
    if isinstance(value, DeviceArray):
        return value.held
    if isinstance(value, np.ndarray):
        raise TypeError("An array of the host has met one of the GPU.")
    if isinstance(value, list | tuple):
        return type(value)(map(_inside, value))
    return value


def _outside(value):
    if isinstance(value, np.ndarray | np.generic):
        return DeviceArray(np.asarray(value))
    return tuple(map(_outside, value)) if isinstance(value, tuple) else value


@cache
def _signature(function):
    with suppress(ValueError, TypeError):  # some compiled functions have none
        return inspect.signature(function)


def _on_device(function, real=None, is_free=False):
    """`function` for arrays of the stand-in. Its arguments must suit CuPy's own `real` function too."""

    def call(*arguments, **keywords):
        if signature := _signature(real):
            signature.bind(*arguments, **keywords)
        if not is_free:
            state.count_call()
        with np.errstate(all="ignore"):
            return _outside(function(*_inside(arguments), **{key: _inside(one) for key, one in keywords.items()}))

    return call


class DeviceArray:
    """An array that lies on the stand-in."""

    __array_ufunc__ = None  # so that NumPy's operators come here, and its functions refuse

    def __init__(self, held):
        self.held = held

    def __getattr__(self, name):
        real, own = getattr(cupy.ndarray, name), getattr(np.ndarray, name)
        if not callable(own):
            return _outside(getattr(self.held, name))
        method = _on_device(own, real, is_free=name in _VIEWS)
        return lambda *arguments, **keywords: method(self, *arguments, **keywords)

    def __array__(self, *arguments, **keywords):
        raise TypeError("An array of the GPU was used as one of the host.")

    def __len__(self):
        return len(self.held)

    def __getitem__(self, index):
        parts = index if isinstance(index, tuple) else (index,)
        if any(isinstance(part, DeviceArray) for part in parts):
            state.count_call()
        return _outside(self.held[_inside(index)])

    def __setitem__(self, index, value):
        state.count_call()
        self.held[_inside(index)] = _inside(value)

    def _read(self):
        state.count_call()
        state.counts["waits"] += 1
        return self.held

    def __float__(self):
        return float(self._read())

    def __int__(self):
        return int(self._read())

    def __bool__(self):
        return bool(self._read())

    def get(self, out=None):
        values = self._read().copy()
        state.counts["bytes down"] += values.nbytes
        if values.dtype.kind == "f":
            values *= state.gain
        if out is None:
            return values
        assert (out.shape, out.dtype) == (values.shape, values.dtype)
        out[...] = values
        return out


def _matmul(left, right):
    """Nothing may count on how a product lies in memory."""
    return np.asarray(left @ right, order="F")


def _add_operators():
    DeviceArray.__matmul__ = _on_device(_matmul)
    DeviceArray.__rmatmul__ = _on_device(_matmul)  # only an array of the host gets here, and is refused
    for name in ("add", "sub", "mul", "truediv", "pow", "mod"):
        for form in (f"__{name}__", f"__r{name}__", f"__i{name}__"):
            setattr(DeviceArray, form, _on_device(getattr(np.ndarray, form)))
    for name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert"):
        setattr(DeviceArray, f"__{name}__", _on_device(getattr(operator, name)))


_add_operators()


class _Module:
    """Those functions of a host's module that CuPy's `real` one has too."""

    def __init__(self, own, real, **replaced):
        self._own = own
        self._real = real
        vars(self).update(replaced)

    def __getattr__(self, name):
        real, own = getattr(self._real, name), getattr(self._own, name)
        return _Module(own, real) if isinstance(own, ModuleType) else _on_device(own, real, name in _VIEWS)


def _asarray(array):
    if isinstance(array, DeviceArray):
        return array
    state.count_call()
    state.counts["bytes up"] += array.nbytes
    return DeviceArray(np.array(array))


def _empty(shape, dtype=float):
    return DeviceArray(np.full(shape, np.nan, dtype))


def _cholesky(matrix):
    """CuPy reads only the lower triangle, and raises only if it is told to."""
    try:
        return np.linalg.cholesky(np.tril(matrix))
    except np.linalg.LinAlgError:
        if getattr(_errstate, "linalg", None) == "raise":
            raise
        return np.full_like(matrix, np.nan)


def _inv(matrices):
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return np.array([_inv(one) for one in matrices]) if matrices.ndim > 2 else np.full_like(matrices, np.nan)


def _solve_triangular(a, b, trans=0, lower=False, overwrite_b=False):
    """CuPy's own cannot be imported without cuBLAS."""
    solution = scipy.linalg.solve_triangular(a, b.astype(a.dtype), trans=trans, lower=lower, check_finite=False)
    if overwrite_b:
        b[...] = np.nan
    return np.asfortranarray(solution)


@contextmanager
def _errstate_of(linalg):
    _errstate.linalg = linalg
    try:
        yield
    finally:
        _errstate.linalg = None


def _synchronize():
    state.count_call()
    state.counts["waits"] += 1


def _rawkernel(device=False):
    """Helpers stay CuPy's own, since only its transpiler reads them."""

    def decorate(body):
        body.__globals__["np"] = cupy
        return cupyx.jit.rawkernel(device=True)(body) if device else _launcher(body)

    return decorate


def _launcher(body):
    def launch(grid, block, arguments):
        state.count_call()
        arguments = _inside(arguments)
        state.kernels.add((body, host_kernels.types_of(arguments)))
        host_kernels.launch(body, grid, block, arguments, state.checks_races)

    return launch


@cache
def _gpu():
    linalg = _Module(
        np.linalg,
        cupy.linalg,
        cholesky=_on_device(_cholesky, cupy.linalg.cholesky),
        inv=_on_device(_inv, cupy.linalg.inv),
    )
    runtime = SimpleNamespace(getDeviceProperties=lambda number: {"name": b"stand-in for a GPU"})
    own_cuda = SimpleNamespace(runtime=runtime, get_current_stream=lambda: SimpleNamespace(synchronize=_synchronize))
    own_cupy = _Module(np, cupy, asarray=_asarray, empty=_empty, linalg=linalg, cuda=own_cuda)
    own_scipy = SimpleNamespace(
        special=_Module(scipy.special, cupyx.scipy.special),
        ndimage=_Module(scipy.ndimage, cupyx.scipy.ndimage),
        linalg=SimpleNamespace(solve_triangular=_on_device(_solve_triangular)),
    )
    jit = _Module(None, None, rawkernel=_rawkernel, grid=cupyx.jit.grid, gridsize=cupyx.jit.gridsize)
    return cuda.Gpu(own_cupy, SimpleNamespace(scipy=own_scipy, jit=jit, errstate=_errstate_of, empty_pinned=np.empty))


@contextmanager
def installed():
    """Within it, rtbci finds a driver, a CuPy and this GPU."""
    state.reset()
    installation = driver.Installation(12, ("cupy-cuda12x",))
    with patch.object(cuda, "first_gpu", _gpu), patch.object(driver, "find_installation", lambda: installation):
        yield _gpu()


@contextmanager
def failing():
    """Within it, the stand-in has no memory left."""
    with patch.object(state, "error", MemoryError("Out of memory")):
        yield


if __name__ == "__main__":
    from rtbci.cli import main

    with installed():
        main()
