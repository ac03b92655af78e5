"""The fused multiply-add, for Python, the CPU and the GPU.

Kernels use no fast-math: every rounding is written out, so that results are reproducible.
"""

import math
from collections.abc import Callable
from fractions import Fraction

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba.core import cgutils, types
from numba.extending import intrinsic, overload
from numba.types import Type

from .._support.arrays import Real
from .._support.foreign import Context, Intrinsic


def fma(x: Real, y: Real, z: Real) -> Real:
    """x·y + z, rounded once. This body runs only in the CUDA simulator."""
    if not math.isfinite(x * y + z):
        return x * y + z
    return float(Fraction(x) * Fraction(y) + Fraction(z))


def llvm_call(name: str) -> Callable[..., Value]:
    """Return what emits a call of one of LLVM's functions, of doubles or of vectors of them."""

    def emit(builder: IRBuilder, *operands: Value) -> Value:
        kind = operands[0].type
        lanes = f"v{kind.count}" if isinstance(kind, ir.VectorType) else ""
        prototype, symbol = ir.FunctionType(kind, [kind] * len(operands)), f"llvm.{name}.{lanes}f64"
        function = cgutils.get_or_insert_function(builder.module, prototype, symbol)
        return builder.call(function, operands)

    return emit


@intrinsic
def _scalar_fma(typer: Context, x: Type, y: Type, z: Type) -> Intrinsic:
    signature = types.float64(types.float64, types.float64, types.float64)
    return signature, lambda context, builder, _, args: llvm_call("fma")(builder, *args)


@overload(fma, jit_options={"forceinline": True}, strict=False)
def _compiled_fma(x: Type, y: Type, z: Type) -> Intrinsic:
    are_scalars = all(isinstance(operand, types.Number) for operand in (x, y, z))
    return (lambda x, y, z: _scalar_fma(x, y, z)) if are_scalars else None
