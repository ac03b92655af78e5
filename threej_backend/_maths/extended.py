"""Double-double arithmetic: a number is a pair (high, low) with about 106 bits."""

import math
from typing import TypeAlias

from .._support.arrays import Real
from .._support.jit import inlined
from .fused import fma

Pair: TypeAlias = tuple[Real, Real]


@inlined
def _normalised(high: Real, low: Real) -> Pair:
    total = high + low
    return total, low - (total - high)


@inlined
def exact_product(x: Real, y: Real) -> Pair:
    high = fma(x, y, 0.0)  # A GPU compiler would fuse a plain product with the next sum.
    return high, fma(x, y, -high)


@inlined
def scale(x: Pair, factor: Real) -> Pair:
    high, low = exact_product(x[0], factor)
    return high, fma(x[1], factor, low)


@inlined
def multiply(x: Pair, y: Pair) -> Pair:
    high, low = exact_product(x[0], y[0])
    return high, fma(x[1], y[0], fma(x[0], y[1], low))


@inlined
def add(x: Pair, y: Pair) -> Pair:
    high = x[0] + y[0]
    from_y = high - x[0]
    low = (x[0] - (high - from_y)) + (y[0] - from_y)
    return _normalised(high, low + (x[1] + y[1]))


@inlined
def divide(x: Pair, y: Pair) -> Pair:
    reciprocal = 1.0 / y[0]
    high = x[0] * reciprocal
    remainder = fma(-high, y[0], x[0]) + fma(-high, y[1], x[1])
    return _normalised(high, remainder * reciprocal)


@inlined
def square_root(x: Pair) -> Pair:
    high = math.sqrt(x[0])
    return high, (fma(-high, high, x[0]) + x[1]) / (high + high)
