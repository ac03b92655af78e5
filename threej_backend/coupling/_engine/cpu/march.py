"""The recurrence: marches a strip down from two restart rows, a cache-sized tile at a time."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ...._maths.formulas import diagonal_step, parity_source
from ...._maths.simd import LANES, load, store
from ...._support.arrays import PADDING, Floats
from ...._support.foreign import Kernel
from ...._support.jit import address_of, call, compile_kernel
from ..sweeps import ALL
from .tile import Receiver

TILE_ROWS = 64
TILE_COLUMNS = 512
#: An element depends on one more column each side for each row above it. A tile recomputes that
#: halo, which frees it from its neighbours.
HALO = TILE_ROWS + LANES

_VALUES, _TABLE = np.empty((1, 1, 1)), np.empty((1, 1))
_marches: dict[Kernel, Callable[..., int]] = {}


def march_kernel(receiver: Receiver) -> Callable[..., int]:
    """Return `_march` for receivers like this one, with its two addresses given."""
    if (take := receiver.take) not in _marches:
        _marches[take] = functools.partial(
            compile_kernel(_march, take.py_func.__qualname__),
            address_of(_march_tile, _VALUES, _VALUES, _TABLE, _TABLE, _TABLE, (0,) * 7),
            address_of(take, receiver.state, _VALUES, *[0] * 6),
        )
    return _marches[take]


def _march(
    march_tile: int, take: int, state: Any, fronts: Floats, current: int, origin: int,
    values: Floats, steps: Floats, row_table: Floats, column_table: Floats,
    a0: int, a1: int, stop: int, first: int, end: int, band: int, diagonal_zeros: int,
) -> int:  # fmt: skip
    """March rows a0 ≤ a < a1 of a strip that ends at `stop`, for the columns first ≤ b < end.

    fronts[current, X or E by parity, b − origin] holds row a0 − 1, and takes turns with the other
    front. Returns the index of the front that holds row a1 − 1.
    """
    for top in range(a0, a1, TILE_ROWS):
        bottom = min(top + TILE_ROWS, a1)
        wanted = min(end, bottom + band)
        # Later rows draw on these too, and whole vectors go to the next front.
        lowest = max(top, (first - (stop - bottom)) // LANES * LANES)
        needed = min(end + stop - bottom, bottom + band)
        needed += -needed % LANES
        for b0 in range(lowest, needed, TILE_COLUMNS):
            b1 = min(b0 + TILE_COLUMNS, needed)
            places = current, b0 - HALO - origin, top, bottom, b0, b1, diagonal_zeros
            call(march_tile, (fronts, values, steps, row_table, column_table, places))
            b0_taken, b1_taken = max(b0, first), min(b1, wanted)
            if b0_taken < b1_taken:
                call(take, (state, values, top - 1, b0 - HALO, top, bottom, b0_taken, b1_taken))
        current = 1 - current
    return current


@compile_kernel
def _march_tile(
    fronts: Floats, values: Floats, steps: Floats, row_table: Floats, column_table: Floats,
    places: tuple[int, ...],
) -> None:  # fmt: skip
    """Row a0 − 1 goes from a front to the top of `values`, and row a1 − 1 to the next front."""
    current, at, a0, a1, b0, b1, diagonal_zeros = places
    parities = fronts.shape[1] // 2
    left, length, front_row = b0 - HALO, values.shape[2], fronts.shape[2]
    plane, table_row = values.shape[1] * length, column_table.shape[1]
    for parity in range(parities):
        front = 2 * (current * parities + parity) * front_row + at
        for j in range(0, b1 - left + HALO, LANES):
            store(values, parity * plane + j, load(fronts, front + j))
            store(steps, parity * length + j, load(fronts, front + front_row + j))

    for a in range(a0 - 1, a1 - 1):  # X(a+1,b) = X(a,b−1) + E(a+1,b)
        l, halo = np.uint64(PADDING + a), a1 - a - 2
        u_a, v_a = row_table[0, l], row_table[1, l]
        beta_a, gain_a = row_table[2, l], row_table[3, l]
        start = (max(b0 - halo, a + 1) - left) // LANES * LANES
        for j in range(start, b1 + halo - left, LANES):
            b, even = PADDING + left + j, (a - a0 + 1) * length + j
            u_b, v_b = load(column_table, b), load(column_table, table_row + b)
            source = 0.0
            if parities == 2:
                odd, beta_b = plane + even, load(column_table, 2 * table_row + b)
                before = load(values, odd - 1)
                step = diagonal_step(
                    load(steps, length + j + 1), load(values, odd + 1), before,
                    parity_source(load(values, even), beta_a, beta_b),
                    u_a, v_a, gain_a, u_b, v_b,
                )  # fmt: skip
                store(steps, length + j, step)
                store(values, odd + length, before + step)
                source = parity_source(load(values, odd), beta_a, beta_b)
            before = load(values, even - 1)
            step = diagonal_step(
                load(steps, j + 1), load(values, even + 1), before, source,
                u_a, v_a, gain_a, u_b, v_b,
            )  # fmt: skip
            store(steps, j, step)
            store(values, even + length, before + step)

    for parity in range(parities):
        front = 2 * ((1 - current) * parities + parity) * front_row + at
        for j in range(HALO, b1 - left, LANES):
            store(fronts, front + j, load(values, parity * plane + (a1 - a0) * length + j))
            store(fronts, front + front_row + j, load(steps, parity * length + j))
    if parities == 2:
        for a in range(max(a0, b0), a1 * diagonal_zeros):
            values[1, np.uint64(a - a0 + 1), np.uint64(a - left)] = 0.0
        for i in range(0, plane * (len(values) > ALL), LANES):
            store(values, ALL * plane + i, load(values, i) + load(values, plane + i))
