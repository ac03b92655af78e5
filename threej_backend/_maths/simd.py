"""A vector of eight doubles for numba, with the arithmetic of a float.

LLVM maps it onto whatever the CPU has (one AVX-512 register, two AVX2, four NEON), lane by lane
with the same roundings. Nothing here checks bounds.
"""

import math
import operator
from collections.abc import Callable

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)
from numba.types import Type

from .._support.foreign import Context, Intrinsic, Signature
from .fused import fma

LANES = 8

DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INT32 = ir.IntType(32)


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="float64x8")

    def can_convert_from(self, typer: Context, other: Type) -> Intrinsic:
        return Conversion.safe if isinstance(other, types.Number) else None


vector = VectorType()


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: object, numba_type: Type) -> None:
        super().__init__(manager, numba_type, DOUBLES)


def _shuffle(builder: IRBuilder, first: Value, second: Value, lanes: list[int]) -> Value:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, LANES), lanes))


def broadcast(builder: IRBuilder, scalar: Value) -> Value:
    first_lane = builder.insert_element(DOUBLES(ir.Undefined), scalar, _INT32(0))
    return _shuffle(builder, first_lane, first_lane, [0] * LANES)


@lower_cast(types.Number, VectorType)
def _from_number(
    context: Context, builder: IRBuilder, from_type: Type, to_type: Type, value: Value
) -> Value:
    return broadcast(builder, context.cast(builder, value, from_type, types.float64))


def llvm_call(name: str) -> Callable[..., Value]:
    def emit(builder: IRBuilder, *operands: Value) -> Value:
        prototype = ir.FunctionType(DOUBLES, [DOUBLES] * len(operands))
        function = cgutils.get_or_insert_function(builder.module, prototype, f"llvm.{name}.v8f64")
        return builder.call(function, operands)

    return emit


def _define(function: object, arity: int, emit: Callable[..., Value]) -> None:
    """Make `function` accept vectors, and numbers mixed with them."""

    def result(*operands: Type) -> Intrinsic:
        mixable = all(isinstance(operand, VectorType | types.Number) for operand in operands)
        return vector(*[vector] * arity) if mixable and vector in operands else None

    typers = {
        1: lambda x: result(x),
        2: lambda x, y: result(x, y),
        3: lambda x, y, z: result(x, y, z),
    }
    type_callable(function)(lambda context: typers[arity])
    lower_builtin(function, *[VectorType] * arity)(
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


@intrinsic
def splat(typer: Context, value: Type) -> Intrinsic:
    """`value` in every lane."""
    return vector(vector), lambda context, builder, signature, args: args[0]


@intrinsic
def ramp(typer: Context, first: Type) -> Intrinsic:
    """first, first + 1, ... first + 7."""
    steps = DOUBLES([float(lane) for lane in range(LANES)])
    return vector(vector), lambda context, builder, signature, args: builder.fadd(args[0], steps)


@intrinsic
def where_less(typer: Context, left: Type, right: Type, chosen: Type, otherwise: Type) -> Intrinsic:
    """`chosen` in the lanes where left < right, and `otherwise` in the rest."""

    def generate(
        context: Context, builder: IRBuilder, signature: Signature, args: list[Value]
    ) -> Value:
        return builder.select(builder.fcmp_ordered("<", args[0], args[1]), args[2], args[3])

    return vector(vector, vector, vector, vector), generate


def pointer_into(
    context: Context, builder: IRBuilder, array_type: Type, array: Value, index: Value
) -> Value:
    if isinstance(array_type, types.Array):
        array = context.make_array(array_type)(context, builder, array).data
    return builder.gep(array, [index])


@intrinsic
def load(typer: Context, array: Type, index: Type) -> Intrinsic:
    """Eight doubles from `index` on, counted flat from the start of a contiguous array."""

    def generate(
        context: Context, builder: IRBuilder, signature: Signature, args: list[Value]
    ) -> Value:
        pointer = pointer_into(context, builder, array, *args)
        return builder.load(builder.bitcast(pointer, DOUBLES.as_pointer()), align=8)

    return vector(array, types.int64), generate


@intrinsic
def store(typer: Context, array: Type, index: Type, value: Type) -> Intrinsic:
    """The reverse of `load`. A float32 array takes the values rounded."""

    def generate(
        context: Context, builder: IRBuilder, signature: Signature, args: list[Value]
    ) -> None:
        lanes = args[2]
        if array.dtype == types.float32:
            lanes = builder.fptrunc(lanes, ir.VectorType(ir.FloatType(), LANES))
        pointer = pointer_into(context, builder, array, *args[:2])
        builder.store(lanes, builder.bitcast(pointer, lanes.type.as_pointer()), align=4)

    return types.void(array, types.int64, vector), generate


@intrinsic
def load_transposed(typer: Context, array: Type, index: Type, stride: Type) -> Intrinsic:
    """The eight columns of the 8×8 block whose rows start at index, index + stride, ..."""

    def generate(
        context: Context, builder: IRBuilder, signature: Signature, args: list[Value]
    ) -> Value:
        rows = []
        for row in range(LANES):
            start = builder.add(args[1], builder.mul(args[2], args[2].type(row)))
            pointer = pointer_into(context, builder, array, args[0], start)
            rows.append(builder.load(builder.bitcast(pointer, DOUBLES.as_pointer()), align=8))
        for bit in (1, 2, 4):  # Each round swaps one bit of the row with that bit of the lane.
            low = [LANES + lane - bit if lane & bit else lane for lane in range(LANES)]
            high = [LANES + lane if lane & bit else lane + bit for lane in range(LANES)]
            rows = [
                _shuffle(builder, rows[row & ~bit], rows[row | bit], high if row & bit else low)
                for row in range(LANES)
            ]
        return context.make_tuple(builder, signature.return_type, rows)

    return types.UniTuple(vector, LANES)(array, types.int64, types.int64), generate


@intrinsic
def prefetch_for_writing(typer: Context, array: Type, index: Type) -> Intrinsic:
    def generate(
        context: Context, builder: IRBuilder, signature: Signature, args: list[Value]
    ) -> None:
        pointer = builder.bitcast(pointer_into(context, builder, array, *args), cgutils.voidptr_t)
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
        builder.call(function, [pointer, _INT32(1), _INT32(3), _INT32(1)])

    return types.void(array, types.int64), generate


@intrinsic
def pointer_to(typer: Context, address: Type, like: Type) -> Intrinsic:
    """A pointer to elements of `like`'s type, which takes negative indices as they are."""
    result = types.CPointer(like.dtype)

    def generate(
        context: Context, builder: IRBuilder, signature: Signature, args: list[Value]
    ) -> Value:
        return builder.inttoptr(args[0], context.get_value_type(result))

    return result(types.int64, like), generate


@intrinsic(prefer_literal=True)
def stack_space(typer: Context, count: Type) -> Intrinsic:
    """A pointer to a constant number of doubles, which are the calling kernel's own."""

    def generate(
        context: Context, builder: IRBuilder, signature: Signature, args: list[Value]
    ) -> Value:
        space = cgutils.alloca_once(builder, ir.ArrayType(ir.DoubleType(), count.literal_value))
        space.align = 8 * LANES
        return builder.bitcast(space, ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(count), generate
