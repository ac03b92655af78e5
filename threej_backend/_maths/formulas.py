"""The formulas that the CPU and GPU kernels share. docs/method.md derives them.

Notation: row a, column b ≥ a, mask multipole c, J = a+b+c, A = a(a+1), B = b(b+1) and
y = A + B − c(c+1) − 1. `odd` is the parity of J, as 0 or 1. Up to spin 2,

    (a b c; s1 −s1 0)(a b c; s2 −s2 0) = base · F(s1) F(s2) · norm(s1, s2).

Every function takes floats or vectors of floats.
"""

import math

from .._support.arrays import Floats, Real
from .._support.jit import inlined
from .extended import Pair, add, exact_product
from .fused import fma

#: Terms are summed in runs this long. That keeps their rounding, which the march amplifies, small.
RUN = 64


@inlined
def base_left(inner: Floats, a: int, k: int, odd: int) -> float:
    """The half of `base` that depends on k = (c − (b−a) − odd)/2: g(k) g(a−k) for even J."""
    return inner[k] * inner[a - odd - k]


@inlined
def base_right(inner: Floats, outer: Floats, a: int, j: int) -> float:
    """The half of `base` that depends on j = b + k: g(j−a) h(j) for even J."""
    return inner[j - a] * outer[j]


@inlined
def spin2_offset(big_a: Real, big_b: Real) -> Pair:
    """2AB + 1, exactly: it outgrows 53 bits, and F(2) is a difference with it."""
    return add(exact_product(big_a + big_a, big_b), (1.0, 0.0))


@inlined
def times_spin_factor(term: Real, spin: int, odd: int, y: Real, offset: Pair) -> Real:
    """Multiply by F(spin): 1, y+1, y² − (2AB+1) for even J, and 0, 1, y−1 for odd J.

    Spin 0 with odd J is left to the caller.
    """
    if spin == odd:
        return term
    if spin == 1:
        return term * (y + 1.0)
    if odd:
        return term * (y - 1.0)
    return term * (fma(y, y, -offset[0]) - offset[1])


@inlined
def spin_norm(spin1: int, spin2: int, big_a: Real, big_b: Real) -> Real:
    """1 / (n(spin1) n(spin2)), with n = 1, −2√(AB), 2√(A(A−2) B(B−2)). Needs a, b ≥ spin2 ≥ 1."""
    sign = -1.0 if (spin1 + spin2) % 2 else 1.0
    first = big_a * big_b
    squared = first if spin2 == 1 else (big_a * (big_b - 2.0)) * (big_b * (big_a - 2.0))
    if spin1 == spin2:
        return 0.25 / squared
    if spin1 == 0:
        return 0.5 * sign / math.sqrt(squared)
    return 0.25 * sign / math.sqrt(first * squared)


@inlined
def diagonal_step(
    step: Real, right: Real, left: Real, source: Real,
    u_a: Real, v_a: Real, gain_a: Real, u_b: Real, v_b: Real,
) -> Real:  # fmt: skip
    """E(a+1,b), where E(a,b) = X(a,b) − X(a−1,b−1) is the step along a diagonal:

        (1+u(a)) E(a+1,b) = (1+v(a)) E(a,b+1) + (u(b)−v(a)) X(a,b+1) + (v(b)−u(a)) X(a,b−1) + source

    `gain_a` is 1/(1+u(a)). Carrying E, rather than taking it from two rounded rows of X, makes the
    error grow as the square root of the strip's height.
    """
    small = fma(u_b - v_a, right, fma(v_b - u_a, left, source))
    return (step + fma(v_a, step, small)) * gain_a


@inlined
def parity_source(other: Real, beta_a: Real, beta_b: Real) -> Real:
    """2(β(b) − β(a)) Y(a,b), by which each parity feeds the other. The tables hold 2β."""
    return (beta_b - beta_a) * other
