"""The direct sum up to spin 2, by Kiddier & Gratton's table look-up. Lanes are columns b.

In each kernel, d = b − a, and the rows of `work` hold the two halves of the base: left[k] and
right[d − d0 + k]. Runs start at fixed k, so an element's bits do not depend on its tile.
"""

import functools
from collections.abc import Callable

import numpy as np

from ...._maths.formulas import RUN, base_left, spin2_offset, spin_norm, times_spin_factor
from ...._maths.fused import fma
from ...._maths.simd import LANES, load, ramp, splat, store
from ...._maths.tables import base_tables, eigenvalues
from ...._support.arrays import PADDING, Floats
from ...._support.jit import address_of, call, compile_kernel
from ..request import Spectrum
from ..sweeps import Product
from .tile import Tile

#: The most columns that are summed at once, and so that may be written past the end of a tile.
BLOCK = 3 * LANES


def table_rows(product: Product, spectrum: Spectrum, last: int) -> Callable[[Tile, Floats], None]:
    """Return a function that fills a tile whose columns stop at or before `last`.

    Its second argument, unless empty, takes Σ|term| of the tile's last row at [plane, b − left].
    """
    spin1, spin2 = abs(product.rows[0]), abs(product.rows[1])
    kernel, prepare = _spin_kernel(spin1, spin2) if spin2 else _sum_scalar_rows, _row_preparer()
    tables, weights, band = base_tables(2 * last), spectrum.weights, spectrum.band
    given: tuple[object, ...] = weights, spectrum.first, band, prepare, tables
    if spin2:
        is_one_signed = spin1 == spin2 and spectrum.is_one_signed
        given += eigenvalues(2 * last), product.odd_sign, is_one_signed

    def fill(tile: Tile, magnitudes: Floats) -> None:
        work = np.empty((2, tile.b1 - tile.b0 + min(tile.a1, band // 2 + 1) + PADDING))
        kernel(*tile, magnitudes, work, *given)

    return fill


@compile_kernel
def _prepare_row(
    work: Floats, tables: Floats, odd: int, a: int, d0: int, d1: int, band: int
) -> None:
    inner, outer = tables[odd, 0], tables[odd, 1]
    terms = min(a - odd, (band - d0) // 2) + 1
    for k in range(terms):
        work[0, k] = base_left(inner, a, k, odd)
    for i in range(0, d1 - d0 + terms + 2 * BLOCK, LANES):
        store(work, work.shape[1] + i, load(inner, d0 + i) * load(outer, a + d0 + i))


@functools.cache
def _row_preparer() -> int:
    return address_of(_prepare_row, np.empty((1, 1)), np.empty((1, 1, 1)), *[0] * 5)


@compile_kernel
def _sum_scalar_rows(
    values: Floats, top: int, left: int, a0: int, a1: int, b0: int, b1: int, magnitudes: Floats,
    work: Floats, weights: Floats, first: int, band: int, prepare: int, tables: Floats,
) -> None:  # fmt: skip
    """Σ_k left[k] · right[d + k] · w[d + 2k], three vectors of d at a time.

    Stepping k by a whole vector slides both windows by whole registers, so three products take
    three loads in place of six. A fourth would not fit the registers of AVX2.
    """
    for a in range(a0, a1):
        d0, d1 = max(b0 - a, 0), min(b1 - a, band + 1)
        call(prepare, (work, tables, 0, a, d0, d1, band))
        for d in range(d0, d1, BLOCK):
            k0, k1 = max((first - d - BLOCK) // 2, 0), min(a, (band - d) // 2) + 1
            total0 = total1 = total2 = splat(0.0)
            for run in range(k0 - k0 % (RUN * LANES), k1, RUN * LANES):
                stop = min(run + RUN * LANES, k1)
                for start in range(run, min(run + LANES, stop)):
                    i, c = work.shape[1] + d - d0 + start, PADDING + d + 2 * start
                    r0, r1, w0 = load(work, i), load(work, i + 8), load(weights, c)
                    sum0 = sum1 = sum2 = splat(0.0)
                    for k in range(start, stop, LANES):
                        r2, w2 = load(work, i + 16), load(weights, c + 16)
                        factor = work[0, np.uint64(k)]
                        sum0 = fma(factor, r0 * w0, sum0)
                        sum1 = fma(factor, r1 * load(weights, c + 8), sum1)
                        sum2 = fma(factor, r2 * w2, sum2)
                        r0, r1, w0 = r1, r2, w2
                        i, c = i + LANES, c + 2 * LANES
                    total0, total1, total2 = total0 + sum0, total1 + sum1, total2 + sum2
            at = (a - top) * values.shape[2] + a + d - left
            store(values, at, total0)
            store(values, at + 8, total1)
            store(values, at + 16, total2)


@functools.cache
def _spin_kernel(spin1: int, spin2: int) -> Callable[..., None]:
    parities = 2 if spin1 else 1

    def sum_spin_rows(
        values: Floats, top: int, left: int, a0: int, a1: int, b0: int, b1: int, magnitudes: Floats,
        work: Floats, weights: Floats, first: int, band: int, prepare: int, tables: Floats,
        big_c: Floats, odd_sign: float, is_one_signed: bool,
    ) -> None:  # fmt: skip
        """norm · Σ_k left[k] · right[d + k] · w[d + 2k + odd] · F(spin1) F(spin2)."""
        for row in range(parities * max(a0, spin2), parities * a1):
            a, odd = row // parities, row % parities
            d0, d1 = max(b0 - a, 0), min(b1 - a, band + 1)
            call(prepare, (work, tables, odd, a, d0, d1, band))
            big_a, is_watched = a * (a + 1.0), a == a1 - 1 and len(magnitudes) > 0
            is_measured = is_watched and not is_one_signed
            for d in range(d0, d1, LANES):
                k0, k1 = max((first - d) // 2 - LANES, 0), min(a - odd, (band - d) // 2) + 1
                b = ramp(a + d)
                big_b = b * (b + 1.0)
                offset, y_at_zero = spin2_offset(big_a, big_b), big_b + (big_a - 1.0)
                total = magnitude = splat(0.0)
                for run in range(k0 - k0 % RUN, k1, RUN):
                    partial = splat(0.0)
                    for k in range(run, min(run + RUN, k1)):
                        c = d + 2 * k + odd
                        y = y_at_zero - load(big_c, c)
                        term = load(work, work.shape[1] + d - d0 + k) * load(weights, PADDING + c)
                        term = times_spin_factor(term, spin1, odd, y, offset)
                        term = times_spin_factor(term, spin2, odd, y, offset)
                        factor = work[0, np.uint64(k)]
                        partial = fma(factor, term, partial)
                        if is_measured:
                            magnitude = fma(factor, abs(term), magnitude)
                    total += partial
                norm, at = spin_norm(spin1, spin2, big_a, big_b), a + d - left
                plane_row = odd * values.shape[1] + a - top
                store(
                    values,
                    plane_row * values.shape[2] + at,
                    total * norm * (odd_sign if odd else 1.0),
                )
                if is_watched:
                    size = magnitude if is_measured else total
                    store(magnitudes, odd * magnitudes.shape[1] + at, abs(size * norm))

    return compile_kernel(sum_spin_rows, (spin1, spin2))
