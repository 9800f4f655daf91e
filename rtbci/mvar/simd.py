"""Eight doubles as one value inside a numba kernel, so that a kernel can keep a block of them in vector registers.

numba vectorises a simple loop by itself, but holds nothing in registers from one loop to the next.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)  # LLVM splits it into whatever registers the CPU has


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("EightDoubles")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_vector = _VectorType()


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [offset])
    return builder.bitcast(first, _VECTOR.as_pointer())


@intrinsic
def _load(typing: Any, array: Any, offset: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=8)

    return _vector(array, types.intp), build


@intrinsic
def _store(typing: Any, array: Any, offset: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=8)

    return types.void(array, types.intp, _vector), build


@intrinsic
def _multiply_add(typing: Any, factor: Any, vector: Any, addend: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), values[0], ir.IntType(32)(0))
        everywhere = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))
        return builder.fadd(builder.fmul(everywhere, values[1], flags=["contract"]), values[2], flags=["contract"])

    return _vector(types.float64, _vector, _vector), build


load: Any = _load  # (array, offset): the vector that starts `offset` doubles into a contiguous array
store: Any = _store  # (array, offset, vector)
multiply_add: Any = _multiply_add  # (number, vector, vector)
