"""A vector of eight doubles for numba, with the arithmetic of a float.

LLVM maps it onto whatever the CPU has (one AVX-512 register, two AVX2, four NEON), lane by lane
with the same roundings. Nothing here checks bounds.
"""

import inspect
import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import extending
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.types import Type

from .._support.foreign import Context, Intrinsic, Kernel, Signature
from .fused import fma, llvm_call

LANES = 8

DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
#: An array or a pointer.
_MEMORY = types.Any


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="float64x8")

    def can_convert_from(self, typer: Context, other: Type) -> Intrinsic:
        return Conversion.safe if isinstance(other, types.Number) else None


vector = VectorType()


@extending.register_model(VectorType)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: object, numba_type: Type) -> None:
        super().__init__(manager, numba_type, DOUBLES)


def _shuffle(builder: IRBuilder, first: Value, second: Value, lanes: list[int]) -> Value:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, LANES), lanes))


def broadcast(builder: IRBuilder, scalar: Value) -> Value:
    first_lane = builder.insert_element(DOUBLES(ir.Undefined), scalar, _INT32(0))
    return _shuffle(builder, first_lane, first_lane, [0] * LANES)


@extending.lower_cast(types.Number, VectorType)
def _from_number(
    context: Context, builder: IRBuilder, from_type: Type, to_type: Type, value: Value
) -> Value:
    return broadcast(builder, context.cast(builder, value, from_type, types.float64))


def _set_typer(function: object, arity: int, typer: Any) -> None:
    """numba counts a function's arguments in the signature of its typer."""
    kind = inspect.Parameter.POSITIONAL_ONLY
    typer.__signature__ = inspect.Signature([inspect.Parameter(n, kind) for n in "abcd"[:arity]])
    extending.type_callable(function)(lambda context: typer)


def _define(function: object, arity: int, emit: Callable[..., Value]) -> None:
    """Make `function` accept vectors, and numbers mixed with them."""

    def result(*operands: Type) -> Intrinsic:
        mixable = all(isinstance(operand, VectorType | types.Number) for operand in operands)
        return vector(*[vector] * arity) if mixable and vector in operands else None

    _set_typer(function, arity, result)
    extending.lower_builtin(function, *[VectorType] * arity)(
        lambda context, builder, signature, args: emit(builder, *args)
    )


for _operator in (operator.add, operator.iadd):
    _define(_operator, 2, ir.IRBuilder.fadd)
_define(operator.sub, 2, ir.IRBuilder.fsub)
_define(operator.mul, 2, ir.IRBuilder.fmul)
_define(operator.truediv, 2, ir.IRBuilder.fdiv)
_define(operator.neg, 1, ir.IRBuilder.fneg)
_define(abs, 1, llvm_call("fabs"))
_define(math.sqrt, 1, llvm_call("sqrt"))
_define(math.floor, 1, llvm_call("floor"))
_define(fma, 3, llvm_call("fma"))


def pointer_into(
    context: Context, builder: IRBuilder, array_type: Type, array: Value, index: Value
) -> Value:
    if isinstance(array_type, types.Array):
        array = context.make_array(array_type)(context, builder, array).data
    return builder.gep(array, [index])


def _primitive(result: Type, *accepted: Type) -> Callable[[Callable[..., Value]], Kernel]:
    """Kernels call the marked function without its `builder`, and it emits its code in place.

    If they give it `_MEMORY` and an index first, it gets one pointer for the two.
    """

    def typer(*given: Type) -> Signature:
        return result(given[0], *accepted[1:]) if accepted[0] is _MEMORY else result(*accepted)

    def define(emit: Callable[..., Value]) -> Kernel:
        @extending.lower_builtin(emit, *[types.Any] * len(accepted))
        def lower(context: Context, builder: IRBuilder, signature: Signature, args: Any) -> Value:
            if accepted[0] is _MEMORY:
                args = pointer_into(context, builder, signature.args[0], *args[:2]), *args[2:]
            return emit(builder, *args)

        _set_typer(emit, len(accepted), typer)
        return emit

    return define


@_primitive(vector, vector)
def splat(builder: IRBuilder, value: Value) -> Value:
    """`value` in every lane."""
    return value


@_primitive(vector, vector)
def ramp(builder: IRBuilder, first: Value) -> Value:
    """first, first + 1, ... first + 7."""
    return builder.fadd(first, DOUBLES([float(lane) for lane in range(LANES)]))


@_primitive(vector, vector, vector, vector, vector)
def where_less(builder: IRBuilder, left: Value, right: Value, chosen: Value, other: Value) -> Value:
    """`chosen` in the lanes where left < right, and `other` in the rest."""
    return builder.select(builder.fcmp_ordered("<", left, right), chosen, other)


@_primitive(vector, _MEMORY, types.int64)
def load(builder: IRBuilder, pointer: Value) -> Value:
    """Eight doubles from an index on, counted flat from the start of a contiguous array."""
    return builder.load(builder.bitcast(pointer, DOUBLES.as_pointer()), align=8)


@_primitive(types.void, _MEMORY, types.int64, vector)
def store(builder: IRBuilder, pointer: Value, lanes: Value) -> None:
    """The reverse of `load`. A float32 array takes the values rounded."""
    if pointer.type.pointee == ir.FloatType():
        lanes = builder.fptrunc(lanes, ir.VectorType(ir.FloatType(), LANES))
    builder.store(lanes, builder.bitcast(pointer, lanes.type.as_pointer()), align=4)


@_primitive(types.UniTuple(vector, LANES), _MEMORY, types.int64, types.int64)
def load_transposed(builder: IRBuilder, pointer: Value, stride: Value) -> Value:
    """The eight columns of the 8×8 block whose rows start at index, index + stride, ..."""
    offsets = (builder.mul(stride, _INT64(row)) for row in range(LANES))
    rows = [load(builder, builder.gep(pointer, [offset])) for offset in offsets]
    for bit in (1, 2, 4):  # Each round swaps one bit of the row with that bit of the lane.
        low = [LANES + lane - bit if lane & bit else lane for lane in range(LANES)]
        high = [LANES + lane if lane & bit else lane + bit for lane in range(LANES)]
        rows = [
            _shuffle(builder, rows[row & ~bit], rows[row | bit], high if row & bit else low)
            for row in range(LANES)
        ]
    return cgutils.pack_array(builder, rows)


@_primitive(types.void, _MEMORY, types.int64)
def prefetch_for_writing(builder: IRBuilder, pointer: Value) -> None:
    prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
    function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
    builder.call(function, [builder.bitcast(pointer, cgutils.voidptr_t), *map(_INT32, (1, 3, 1))])


@extending.intrinsic
def pointer_to(typer: Context, address: Type, like: Type) -> Intrinsic:
    """A pointer to elements of `like`'s type, which takes negative indices as they are."""
    result = types.CPointer(like.dtype)

    def generate(
        context: Context, builder: IRBuilder, signature: Signature, args: list[Value]
    ) -> Value:
        return builder.inttoptr(args[0], context.get_value_type(result))

    return result(types.int64, like), generate


@extending.intrinsic(prefer_literal=True)
def stack_space(typer: Context, count: Type) -> Intrinsic:
    """A pointer to a constant number of doubles, which are the calling kernel's own."""

    def generate(
        context: Context, builder: IRBuilder, signature: Signature, args: list[Value]
    ) -> Value:
        space = cgutils.alloca_once(builder, ir.ArrayType(ir.DoubleType(), count.literal_value))
        space.align = 8 * LANES
        return builder.bitcast(space, ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(count), generate
