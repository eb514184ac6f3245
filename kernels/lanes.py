"""A short row of float32 that lives in vector registers.

LLVM will not by itself keep six running sums of 64 samples in registers across a loop, and the scan's speed
rests on that. These are plain LLVM vector operations, so they compile for any processor. Nothing here
checks bounds: the kernels' wrappers do.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

# Rows are padded to this on every processor, so that array shapes do not depend on the machine.
TILE = 64

# Six sums must fit in the registers: 24 of 32 with AVX-512 or NEON, 12 of 16 with AVX2.
LANES = 64 if binding.get_host_cpu_features().get("avx512f") else 16

_FLOATS = ir.VectorType(ir.FloatType(), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _FLOATS.as_pointer())


def _broadcast(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(ir.Constant(_FLOATS, ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """`value` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _broadcast(builder, arguments[0])

    return _lanes(types.float32), emit


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The lanes that start at flat `index` of a contiguous float32 array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *arguments), align=4)

    return _lanes(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, array, *arguments[:2]), align=4)

    return types.void(array, types.intp, _lanes), emit


@intrinsic
def add(typing: Any, one: Any, other: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(*arguments)

    return _lanes(_lanes, _lanes), emit


@intrinsic
def multiply(typing: Any, one: Any, other: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(*arguments)

    return _lanes(_lanes, _lanes), emit


@intrinsic
def multiply_add(typing: Any, one: Any, other: Any, total: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f32")
        return builder.call(function, arguments)

    return _lanes(_lanes, _lanes, _lanes), emit


@intrinsic
def maximum(typing: Any, one: Any, other: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return _lanes(_lanes, _lanes), emit


@intrinsic
def keep_greater(typing: Any, best: Any, owners: Any, index: Any, values: Any, owner: Any) -> Any:
    """Where `values` exceed `best` from `index` on, store them there, and `owner` in the int32 `owners`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        best_at = _pointer(context, builder, best, arguments[0], arguments[2])
        owners_at = _pointer(context, builder, owners, arguments[1], arguments[2])
        old_best, old_owners = builder.load(best_at, align=4), builder.load(owners_at, align=4)
        greater = builder.fcmp_ordered(">", arguments[3], old_best)
        # The owners' bits only pass through, so they can travel as floats.
        new_owners = _broadcast(builder, builder.bitcast(arguments[4], ir.FloatType()))
        builder.store(builder.select(greater, arguments[3], old_best), best_at, align=4)
        builder.store(builder.select(greater, new_owners, old_owners), owners_at, align=4)

    return types.void(best, owners, types.intp, _lanes, types.int32), emit
