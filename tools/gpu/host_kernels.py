"""Running a cupyx.jit kernel without a GPU. CuPy turns it into CUDA C++, which is then compiled for the host."""

import ctypes
import subprocess
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import cupy
import numpy as np
from cuda.pathfinder import find_nvidia_header_directory
from cupy.cuda import compiler
from cupyx.jit import _compile, _cuda_typerules, _cuda_types

_HEADER = Path(__file__).with_name("host_cuda.h")
_SHARED = -1


class _Array(ctypes.Structure):
    _fields_ = (
        ("data", ctypes.c_void_p),
        ("owners", ctypes.c_void_p),
        ("shape", ctypes.c_ssize_t * 5),
        ("strides", ctypes.c_ssize_t * 5),
    )


def types_of(arguments):
    """As CuPy would see these NumPy arrays and numbers."""
    return tuple(
        _cuda_types.CArray(one.dtype, one.ndim, one.flags.c_contiguous, True)
        if isinstance(one, np.ndarray)
        else _cuda_typerules.get_ctype_from_scalar("cuda", one)
        for one in arguments
    )


@cache
def transpile(body, types):
    """The CUDA C++ of a kernel, by the call that CuPy makes at a launch."""
    return _compile.transpile(body, ['extern "C"', "__global__"], "cuda", types, _cuda_types.void)


def compile_with_nvrtc(body, types, architecture):
    """The machine code for a GPU. It needs NVIDIA's compiler and headers, but no GPU."""
    result = transpile(body, types)
    own = Path(cupy.__file__).parent / "_core" / "include"
    folders = [own, *own.glob("cupy/_cccl/*"), find_nvidia_header_directory("cudart")]
    options = (*result.options, *(f"-I{folder}" for folder in folders))
    headers = "".join(f"#include <{name}>\n" for name in cupy._core.core._cupy_header_list)
    options += (f"-arch=sm_{architecture}", "--device-as-default-execution-space")
    return compiler._NVRTCProgram(headers + result.code, method="cubin").compile(options)[0]


@cache
def _on_host(body, types):
    result = transpile(body, types)
    code = result.code.replace('#include "cupy/float16.cuh"', "")
    entry = f'extern "C" int launch(unsigned* sizes, void** all) {{ return run_grid({result.func_name}, sizes, all); }}'
    with TemporaryDirectory() as folder:
        command = ["g++", "-std=c++17", "-O2", "-shared", "-fPIC", "-include", _HEADER, "-x", "c++", "-"]
        subprocess.run([*command, "-o", f"{folder}/kernel.so"], input=f"{code}\n{entry}", text=True, check=True)
        return ctypes.CDLL(f"{folder}/kernel.so").launch


def launch(body, grid, block, arguments, checks_races=False):
    """Run every thread. Raises at an index out of bounds, and if asked, where two threads share what one writes."""
    types = types_of(arguments)
    watched = []
    packed = []
    for one, kind in zip(arguments, types, strict=True):
        if not isinstance(one, np.ndarray):
            packed.append(np.ctypeslib.as_ctypes_type(kind.dtype)(one))
            continue
        packed.append(_Array(one.ctypes.data, None, one.shape, one.strides))
        if checks_races:
            owners = np.zeros(one.shape, np.int32)
            packed[-1].owners = owners.ctypes.data
            watched.append((one, one.copy(), owners))
    pointers = (ctypes.c_void_p * len(packed))(*map(ctypes.addressof, packed))
    if _on_host(body, types)((ctypes.c_uint * 4)(*grid, *block), pointers):
        raise IndexError(f"{body.__name__} reaches outside an array.")
    for after, before, owners in watched:
        is_written = (after != before) & ~np.isnan(after)
        if (is_written & (owners == _SHARED)).any():
            raise RuntimeError(f"Two threads of {body.__name__} share an element that one of them writes.")
