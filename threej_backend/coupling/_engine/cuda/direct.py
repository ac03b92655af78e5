"""Kiddier & Gratton's kernel: one thread sums one element of the linearised triangle.

The elements a ≤ b ≤ last, b − a ≤ band are numbered from row `top` on, one row after another.
Neighbouring threads have neighbouring columns, so every table look-up is coalesced or shared.
"""

import functools
import math

from numba import cuda

from ...._maths.formulas import (
    RUN,
    base_left,
    base_right,
    spin2_offset,
    spin_norm,
    times_spin_factor,
)
from ...._maths.fused import fma
from ...._support.arrays import PADDING
from ...._support.foreign import Kernel
from ...._support.jit import inlined
from .launch import DeviceArray, thread_index


@functools.cache
def direct_kernel(spin1: int, spin2: int) -> Kernel:
    """Return the kernel that fills values[parity, a − origin, b − a], for 0 ≤ spin1 ≤ spin2 ≤ 2.

    For spin2 > 0, magnitudes[parity, b − a] takes Σ|term| of row `measured_row`.
    """
    parities = 2 if spin1 else 1

    def sum_elements(
        count: int, values: DeviceArray, origin: int, top: int, last: int,
        weights: DeviceArray, first: int, band: int, tables: DeviceArray, odd_sign: float,
        magnitudes: DeviceArray, measured_row: int,
    ) -> None:  # fmt: skip
        index = thread_index(cuda.blockIdx.x, cuda.blockDim.x, cuda.threadIdx.x)
        if index >= count:
            return
        a, d = locate(index, top, last, band)
        b = a + d
        big_a, big_b = a * (a + 1.0), b * (b + 1.0)
        offset = spin2_offset(big_a, big_b)
        norm = 1.0 if spin2 == 0 else 0.0 if a < spin2 else spin_norm(spin1, spin2, big_a, big_b)
        for odd in range(parities):
            inner, outer = tables[odd, 0], tables[odd, 1]
            k1 = min(a - odd, (band - d - odd) // 2) + 1
            total = magnitude = 0.0
            for run in range(max((first - d) // 2, 0), k1, RUN):
                partial = 0.0
                for k in range(run, min(run + RUN, k1)):
                    c = d + 2 * k + odd
                    y = big_a + big_b - c * (c + 1.0) - 1.0
                    term = base_right(inner, outer, a, b + k) * weights[PADDING + c]
                    term = times_spin_factor(term, spin1, odd, y, offset)
                    term = times_spin_factor(term, spin2, odd, y, offset)
                    factor = base_left(inner, a, k, odd)
                    partial = fma(factor, term, partial)
                    if spin2 and a == measured_row:
                        magnitude = fma(factor, abs(term), magnitude)
                total += partial
            values[odd, a - origin, d] = total * norm * (odd_sign if odd else 1.0)
            if spin2 and a == measured_row:
                magnitudes[odd, d] = magnitude * abs(norm)

    return cuda.jit(sum_elements)


@inlined
def _full_rows(top: int, last: int, band: int) -> tuple[int, int]:
    """How many rows hold the whole band, and the width of the next. Each later one is 1 shorter."""
    full = max(last - band - top + 1, 0)
    return full, last - top - full + 1


@inlined
def _tapering_elements(rows: int, width: int) -> int:
    return rows * width - rows * (rows - 1) // 2


def count_elements(top: int, bottom: int, last: int, band: int) -> int:
    """In the rows top ≤ a < bottom."""
    full, width = _full_rows(top, last, band)
    rows = bottom - top
    return min(rows, full) * (band + 1) + _tapering_elements(max(rows - full, 0), width)


@inlined
def locate(index: int, top: int, last: int, band: int) -> tuple[int, int]:
    """The row a and the distance b − a of an element. Integers mend the square root's rounding."""
    full, width = _full_rows(top, last, band)
    if index < full * (band + 1):
        return top + index // (band + 1), index % (band + 1)
    index -= full * (band + 1)
    middle = 2 * width + 1
    row = int((middle - math.sqrt(float(middle * middle - 8 * index))) * 0.5)
    if _tapering_elements(row, width) > index:
        row -= 1
    elif _tapering_elements(row + 1, width) <= index:
        row += 1
    return top + full + row, index - _tapering_elements(row, width)
