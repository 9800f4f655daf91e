"""A vector register as one value inside a numba kernel, so that a kernel can keep a block of numbers in registers.

numba vectorises a simple loop by itself, but holds nothing in registers from one loop to the next.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from llvmlite.binding import get_host_cpu_features
from numba import types
from numba.extending import intrinsic, models, register_model
from numpy.typing import DTypeLike

from rtbci.arrays import FloatArray

WIDTH = 8  # doubles that `load` takes; LLVM splits them into whatever registers the CPU has
REGISTER_BYTES = 64 if get_host_cpu_features().get("avx512f") else 32


def aligned_zeros(n_rows: int, n_columns: int, dtype: DTypeLike = np.float64) -> FloatArray:
    """In these, no vector straddles two cache lines. That is worth a tenth of a kernel's time."""
    n_bytes = n_rows * n_columns * np.dtype(dtype).itemsize
    room = np.zeros(n_bytes + 64, np.uint8)
    return room[-room.ctypes.data % 64 :][:n_bytes].view(dtype).reshape(n_rows, n_columns)


class _Vector(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype}, {count})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.count))


def _address(context: Any, builder: Any, kind: Any, vector: _Vector, array: Any, offset: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [offset])
    return builder.bitcast(first, context.get_value_type(vector).as_pointer())


def _loading(array: Any, n_bytes: int) -> Any:
    vector = _Vector(array.dtype, 8 * n_bytes // array.dtype.bitwidth)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, vector, *values), align=4)

    return vector(array, types.intp), build


@intrinsic
def _load(typing: Any, array: Any, offset: Any) -> Any:
    return _loading(array, 8 * WIDTH)


@intrinsic
def _load_register(typing: Any, array: Any, offset: Any) -> Any:
    return _loading(array, REGISTER_BYTES)


@intrinsic
def _store(typing: Any, array: Any, offset: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, vector, *values[:2]), align=4)

    return types.void(array, types.intp, vector), build


@intrinsic
def _multiply_add(typing: Any, factor: Any, vector: Any, addend: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(values[1].type(None), values[0], ir.IntType(32)(0))
        everywhere = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))
        return builder.fadd(builder.fmul(everywhere, values[1], flags=["contract"]), values[2], flags=["contract"])

    return vector(vector.dtype, vector, vector), build


load: Any = _load  # (array, offset): the vector that starts `offset` numbers into a contiguous array
load_register: Any = _load_register  # the same, of REGISTER_BYTES
store: Any = _store  # (array, offset, vector)
multiply_add: Any = _multiply_add  # (number, vector, vector)
