"""The fused multiply-add, for Python, the CPU and the GPU.

Kernels use no fast-math: every rounding is written out, so that results are reproducible.
"""

import math
from fractions import Fraction

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba.core import cgutils, types
from numba.extending import intrinsic, overload
from numba.types import Type

from .._support.arrays import Real
from .._support.foreign import Context, Intrinsic, Signature


def fma(x: Real, y: Real, z: Real) -> Real:
    """x·y + z, rounded once. This body runs only in the CUDA simulator."""
    if not math.isfinite(x * y + z):
        return x * y + z
    return float(Fraction(x) * Fraction(y) + Fraction(z))


@intrinsic
def _scalar_fma(typer: Context, x: Type, y: Type, z: Type) -> Intrinsic:
    def generate(
        context: Context, builder: IRBuilder, signature: Signature, args: list[Value]
    ) -> Value:
        prototype = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 3)
        function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.fma.f64")
        return builder.call(function, args)

    return types.float64(types.float64, types.float64, types.float64), generate


@overload(fma, jit_options={"forceinline": True})
def _compiled_fma(x: Type, y: Type, z: Type) -> Intrinsic:
    if all(isinstance(operand, types.Number) for operand in (x, y, z)):

        def scalar(x: Type, y: Type, z: Type) -> Intrinsic:
            return _scalar_fma(x, y, z)

        return scalar
    return None
