"""The direct sum for any spins, by the three-term recursion in c. Lanes are columns b.

For f(c) = (a b c; m1 m2 m3), Schulten & Gordon's recursion is

    c R(c+1) f(c+1) + M(c) f(c) + (c+1) R(c) f(c−1) = 0
    R(c)² = (c² − (b−a)²) ((a+b+1)² − c²) (c² − m3²)
    M(c)  = (2c+1) [c(c+1)(m2−m1) − m3 (A−B)]

It runs inwards from both ends, the stable direction, starting from closed forms. So nothing has to
be normalised afterwards, and a band-limited sum stops at its band. Double-double arithmetic leaves
each symbol right to the last bit, even beside one of its zeros.
"""

import math
from collections.abc import Callable

import numpy as np

from ...._maths.extended import Pair, add, divide, exact_product, multiply, scale, square_root
from ...._maths.fused import fma
from ...._maths.simd import LANES, load, ramp, splat, store, where_less
from ...._maths.tables import factorials
from ...._support.arrays import PADDING, Floats, Real
from ...._support.jit import compile_kernel, helper, inlined
from ..request import Spectrum
from ..sweeps import Product
from .tile import Tile

# Symbols are carried times 2**_LIFT, since at high spin the ends of a row underflow.
_LIFT = 800
_DROP = 2.0**-_LIFT
# A symbol this far below its neighbour is an exact zero plus rounding.
_NOISE = 1e-24
_RUN = 128


def recursion_rows(
    product: Product, spectrum: Spectrum, last: int
) -> Callable[[Tile, Floats], None]:
    """As `table_rows`, for any product."""
    table = factorials(4 * last)
    weights, band = spectrum.weights, spectrum.band
    first_symbol, second_symbol = product.symbols
    parities = product.parities

    def fill(tile: Tile, magnitudes: Floats) -> None:
        terms = min(2 * tile.a1, band + 1) + 2 * product.largest_spin + 2
        work = np.empty((2, terms * LANES))
        _fill_rows(
            *tile, magnitudes, weights, band, table, first_symbol, second_symbol, parities, work
        )

    return fill


@compile_kernel
def _fill_rows(
    values: Floats, top: int, left: int, a0: int, a1: int, b0: int, b1: int,
    magnitudes: Floats, weights: Floats, band: int, table: Floats,
    first_symbol: tuple[int, int], second_symbol: tuple[int, int], parities: int, work: Floats,
) -> None:  # fmt: skip
    first = work[0]
    second = first if first_symbol == second_symbol else work[1]
    for a in range(a0, a1):
        for b in range(max(b0, a), min(b1, a + band + 1), LANES):
            terms = min(2 * a, band - (b - a)) + 1
            _fill_symbols(first, table, a, b, first_symbol, terms)
            if first_symbol != second_symbol:
                _fill_symbols(second, table, a, b, second_symbol, terms)
            for odd in range(parities):
                total = magnitude = splat(0.0)
                for run in range(odd, terms, _RUN):
                    partial = splat(0.0)
                    for k in range(run, min(run + _RUN, terms), 2):
                        term = load(weights, PADDING + b - a + k) * load(first, k * LANES)
                        term = term * load(second, k * LANES)
                        partial += term
                        magnitude += abs(term)
                    total += partial
                store(values[odd, a - top], b - left, total)
                if a == a1 - 1 and len(magnitudes) > 0:
                    store(magnitudes[odd], b - left, magnitude)


@helper
def _fill_symbols(
    out: Floats, table: Floats, a: int, b0: int, symbol: tuple[int, int], terms: int
) -> None:
    """out[k·LANES + lane] = (a b c; m1 m2 m3) for b = b0 + lane, c = b − a + k and k < terms."""
    m1, m2 = symbol
    m3 = abs(m1 + m2)
    seeded = max(m3 - (b0 - a), 0) + 1
    for k in range(max(seeded, terms)):
        store(out, k * LANES, 0.0)
    if a < abs(m1):
        return
    lowest, highest = 2 * a, 0
    for lane in range(LANES):
        b = b0 + lane
        if b >= abs(m2):
            c = max(b - a, m3)
            out[(c - (b - a)) * LANES + lane] = _end_value(table, a, b, c, m1, m2)
            centre = int(math.sqrt(a * (a + 1.0) + b * (b + 1.0) + 2.0 * m1 * m2)) - (b - a)
            lowest, highest = min(lowest, centre), max(highest, centre)

    b = ramp(b0)
    f = previous = root = (splat(0.0), splat(0.0))
    for k in range(min(max(highest + 1, seeded), terms)):
        c = b - (a + 1.0 - k)
        ahead = _root(a, b, c + 1.0, m3)
        # At c = 0 the recursion is 0 = 0, and its limit is the same with 1 in the place of c.
        factor = where_less(c, 1.0, 1.0, c)
        following = _step(
            a, b, c, factor, m1, m2, f, scale(ahead, factor), previous, scale(root, c + 1.0)
        )
        if k < seeded:
            following = (following[0] + load(out, k * LANES), following[1])
        store(out, k * LANES, _without_noise(following[0], f[0]) * _DROP)
        previous, f, root = f, following, ahead
    if lowest + 1 < terms:
        _descend(out, table, a, b0, symbol, terms, lowest)


@helper
def _descend(
    out: Floats, table: Floats, a: int, b0: int, symbol: tuple[int, int], terms: int, lowest: int
) -> None:
    """Overwrite each lane above the centre of its classical range, coming down from c = a + b."""
    m1, m2 = symbol
    b = ramp(b0)
    seeds = splat(0.0)
    for lane in range(max(abs(m2) - b0, 0), LANES):
        value = _end_value(table, a, b0 + lane, a + b0 + lane, m1, m2)
        seeds = where_less(b, b0 + lane, seeds, value)
    centre_squared = a * (a + 1.0) + b * (b + 1.0) + 2.0 * m1 * m2
    previous = root = (splat(0.0), splat(0.0))
    f = (seeds, splat(0.0))
    for k in range(2 * a, lowest, -1):
        c = b + float(k - a)
        if k < terms:
            value = _without_noise(f[0], previous[0]) * _DROP
            store(out, k * LANES, where_less(centre_squared, c * c, value, load(out, k * LANES)))
        ahead = _root(a, b, c, m1 + m2)
        following = _step(a, b, c, c, m1, m2, f, scale(ahead, c + 1.0), previous, scale(root, c))
        previous, f, root = f, following, ahead


@inlined
def _root(a: int, b: Real, c: Real, m3: int) -> Pair:
    """R(c), or 1 outside the range of c, where it only ever meets zeros."""
    d, top = b - a, b + (a + 1.0)
    high, low = scale(exact_product(c * c - d * d, top * top - c * c), c * c - m3 * m3)
    return square_root((where_less(high, 1.0, 1.0, high), low))


@inlined
def _step(
    a: int, b: Real, c: Real, factor: Real, m1: int, m2: int,
    f: Pair, ahead: Pair, previous: Pair, behind: Pair,
) -> Pair:  # fmt: skip
    """−(M(c) f + behind · previous) / ahead, with `factor` for the lone c in M."""
    bracket = fma(factor * (c + 1.0), m2 - m1, (a * (a + 1.0) - b * (b + 1.0)) * (m1 + m2))
    middle = exact_product(2.0 * c + 1.0, bracket)
    return divide(add(multiply(middle, f), multiply(behind, previous)), (-ahead[0], -ahead[1]))


@inlined
def _without_noise(value: Real, neighbour: Real) -> Real:
    return where_less(abs(value), abs(neighbour) * _NOISE, 0.0, value)


@helper
def _end_value(table: Floats, a: int, b: int, c: int, m1: int, m2: int) -> float:
    """2**_LIFT · (a b c; m1 m2 m3) at either end of c's range, where Racah's sum is one term."""
    m3 = -m1 - m2
    t = max(0, b - c - m1, a - c + m2)
    above = below = (1.0, 0.0)
    exponent = 0.0
    for n in (a + b - c, a - b + c, b - a + c, a + m1, a - m1, b + m2, b - m2, c + m3, c - m3):
        above = multiply(above, (table[n, 0], table[n, 1]))
        exponent += table[n, 2]
    for n in (t, c - b + t + m1, c - a + t - m2, a + b - c - t, a - t - m1, b - t + m2):
        below = multiply(below, (table[n, 0], table[n, 1]))
        exponent -= 2.0 * table[n, 2]
    n = a + b + c + 1
    below = multiply(multiply(below, below), (table[n, 0], table[n, 1]))
    half, remainder = divmod(int(exponent - table[n, 2]), 2)
    high, low = square_root(scale(divide(above, below), 1.0 + remainder))
    value = math.ldexp(high + low, half + _LIFT)
    return -value if (a - b - m3 + t) % 2 else value
