"""The direct sum up to spin 2, by Kiddier & Gratton's table look-up. Lanes are columns b."""

import functools
from collections.abc import Callable

import numpy as np

from ..._maths.formulas import RUN, base_left, spin2_offset, spin_norm, times_spin_factor
from ..._maths.fused import fma
from ..._maths.simd import LANES, load, ramp, splat, store
from ..._maths.tables import base_tables
from ..._support.arrays import PADDING, Floats
from ..._support.jit import compile_kernel, helper, inlined
from ..spectrum import Spectrum
from ..sweeps import Product
from .tile import Tile


def table_rows(product: Product, spectrum: Spectrum, last: int) -> Callable[[Tile, Floats], None]:
    """Return a function that fills a tile whose columns stop at or before `last`.

    Its second argument, unless empty, takes Σ|term| of the tile's last row at [plane, b − left].
    """
    spin1, spin2 = product.rows
    kernel = _kernel(abs(spin1), abs(spin2))
    tables = base_tables(2 * last)
    weights, first, band, _ = spectrum

    def fill(tile: Tile, magnitudes: Floats) -> None:
        terms = min(tile.a1, band // 2 + 1)
        work = np.empty((2, tile.b1 - tile.b0 + terms + PADDING))
        kernel(*tile, magnitudes, weights, first, band, tables, product.odd_sign, work)

    return fill


@functools.cache
def _kernel(spin1: int, spin2: int) -> Callable[..., None]:
    def fill_rows(
        values: Floats, top: int, left: int, a0: int, a1: int, b0: int, b1: int,
        magnitudes: Floats, weights: Floats, first: int, band: int,
        tables: Floats, odd_sign: float, work: Floats,
    ) -> None:  # fmt: skip
        for a in range(max(a0, spin2), a1):
            d0, d1 = max(b0 - a, 0), min(b1 - a, band + 1)
            if d0 >= d1:
                continue
            row = (a, d0, d1, first, band)
            at = a - left
            _prepare_row(work, tables[0], row, 0)
            if spin2 == 0:
                _sum_scalar_row(values[0, a - top], at, weights, work, row)
                continue
            sizes = magnitudes if a == a1 - 1 else magnitudes[:0]
            _sum_spin_row(values[0, a - top], sizes, at, weights, work, row, spin1, spin2, 0, 1.0)
            if spin1 > 0:
                _prepare_row(work, tables[1], row, 1)
                out = values[1, a - top]
                _sum_spin_row(out, sizes, at, weights, work, row, spin1, spin2, 1, odd_sign)

    return compile_kernel(fill_rows, (spin1, spin2))


_Row = tuple[int, int, int, int, int]  # a, the range of d = b − a, and the spectrum's support


@helper
def _prepare_row(work: Floats, tables: Floats, row: _Row, odd: int) -> None:
    """Fill work[0, k] and work[1, d + k − d0] with the two halves of the base."""
    a, d0, d1, _, band = row
    inner, outer = tables[0], tables[1]
    terms = min(a - odd, (band - d0) // 2) + 1
    left_half, right_half = work[0], work[1]
    for k in range(terms):
        left_half[k] = base_left(inner, a, k, odd)
    for i in range(0, d1 - d0 + terms + 8 * LANES, LANES):
        store(right_half, i, load(inner, d0 + i) * load(outer, a + d0 + i))


@helper
def _sum_scalar_row(out: Floats, at: int, weights: Floats, work: Floats, row: _Row) -> None:
    """out[at + d] = Σ_k left[k] · right[d + k] · w[d + 2k], four vectors of d at a time.

    Stepping k by a whole vector slides both windows by whole registers, so four products take three
    loads in place of eight.
    """
    a, d0, d1, first, band = row
    left_half, right_half = work[0], work[1]
    for d in range(d0, d1, 4 * LANES):
        k0, k1 = max((first - d) // 2 - 2 * LANES, 0), min(a, (band - d) // 2) + 1
        total0 = total1 = total2 = total3 = splat(0.0)
        for run in range(k0, k1, RUN * LANES):
            stop = min(run + RUN * LANES, k1)
            for start in range(run, min(run + LANES, stop)):
                i, c = d - d0 + start, PADDING + d + 2 * start
                r0, r1, r2 = load(right_half, i), load(right_half, i + 8), load(right_half, i + 16)
                w0, w1 = load(weights, c), load(weights, c + 8)
                sum0 = sum1 = sum2 = sum3 = splat(0.0)
                for k in range(start, stop, LANES):
                    r3, w2, w3 = (
                        load(right_half, i + 24),
                        load(weights, c + 16),
                        load(weights, c + 24),
                    )
                    factor = left_half[np.uint64(k)]
                    sum0 = fma(factor, r0 * w0, sum0)
                    sum1 = fma(factor, r1 * w1, sum1)
                    sum2 = fma(factor, r2 * w2, sum2)
                    sum3 = fma(factor, r3 * w3, sum3)
                    r0, r1, r2, w0, w1 = r1, r2, r3, w2, w3
                    i, c = i + LANES, c + 2 * LANES
                total0, total1 = total0 + sum0, total1 + sum1
                total2, total3 = total2 + sum2, total3 + sum3
        store(out, at + d, total0)
        store(out, at + d + 8, total1)
        store(out, at + d + 16, total2)
        store(out, at + d + 24, total3)


@inlined
def _sum_spin_row(
    out: Floats, magnitudes: Floats, at: int, weights: Floats, work: Floats, row: _Row,
    spin1: int, spin2: int, odd: int, sign: float,
) -> None:  # fmt: skip
    """out[at + d] = norm · Σ_k left[k] right[d + k] w[d + 2k + odd] F(spin1) F(spin2)."""
    a, d0, d1, first, band = row
    left_half, right_half = work[0], work[1]
    big_a = a * (a + 1.0)
    measured = len(magnitudes) > 0
    for d in range(d0, d1, LANES):
        k0, k1 = max((first - d) // 2 - LANES, 0), min(a - odd, (band - d) // 2) + 1
        b, c = ramp(a + d), ramp(d + 2 * k0 + odd)
        big_b = b * (b + 1.0)
        offset = spin2_offset(big_a, big_b)
        x, fall = big_a + big_b - c * (c + 1.0), 4.0 * c + 6.0  # Integers, so updates are exact.
        total = magnitude = splat(0.0)
        for run in range(k0, k1, RUN):
            partial = splat(0.0)
            for k in range(run, min(run + RUN, k1)):
                term = load(right_half, d - d0 + k) * load(weights, PADDING + d + 2 * k + odd)
                term = times_spin_factor(term, spin1, odd, x, offset)
                term = times_spin_factor(term, spin2, odd, x, offset)
                factor = left_half[np.uint64(k)]
                partial = fma(factor, term, partial)
                if measured:
                    magnitude = fma(factor, abs(term), magnitude)
                x, fall = x - fall, fall + 8.0
            total += partial
        norm = spin_norm(spin1, spin2, big_a, big_b)
        store(out, at + d, total * norm * sign)
        if measured:
            store(magnitudes[odd], at + d, magnitude * abs(norm))
