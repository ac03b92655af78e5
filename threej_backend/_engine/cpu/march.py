"""The recurrence: marches a strip down from two restart rows, a cache-sized tile at a time."""

import functools
from collections.abc import Callable
from typing import Any

from ..._maths.formulas import diagonal_step, parity_source
from ..._maths.simd import LANES, load, store
from ..._support.arrays import PADDING, Floats
from ..._support.jit import compile_kernel, helper, inlined
from ..sweeps import EVEN, ODD
from .tile import Tile, deliver

TILE_ROWS = 64
TILE_COLUMNS = 512
#: An element depends on one more column each side for each row above it. A tile recomputes that
#: halo, which frees it from its neighbours.
HALO = TILE_ROWS + LANES


@functools.cache
def march_kernel(parities: int, receiver_key: str) -> Callable[..., int]:
    """Return the kernel that marches rows a0 ≤ a < a1 of a strip that ends at `stop`.

    fronts[0 or 1, parity, X or E, b − origin] holds row a0 − 1, and takes turns with the other
    front. The kernel returns the index of the front that holds row a1 − 1.
    """

    def march(
        receiver: Any, fronts: Floats, current: int, origin: int, values: Floats, steps: Floats,
        row_table: Floats, column_table: Floats, a0: int, a1: int, stop: int,
        last_column: int, band: int, odd_diagonal_vanishes: bool,
    ) -> int:  # fmt: skip
        for top in range(a0, a1, TILE_ROWS):
            bottom = min(top + TILE_ROWS, a1)
            wanted = min(last_column + 1, bottom + band)
            needed = min(last_column + 1 + stop - bottom, bottom + band)
            needed += (top - needed) % LANES  # Whole vectors go to the next front.
            for b0 in range(top, needed, TILE_COLUMNS):
                b1 = min(b0 + TILE_COLUMNS, needed)
                tile = Tile(values, top - 1, b0 - HALO, top, bottom, b0, b1)
                at, width = tile.left - origin, b1 - b0
                for parity in range(parities):
                    front = fronts[current, parity]
                    _copy(front[0], at, values[parity, 0], 0, width + 2 * HALO)
                    _copy(front[1], at, steps[parity], 0, width + 2 * HALO)
                for a in range(top - 1, bottom - 1):
                    _advance(tile, steps, row_table, column_table, a, parities)
                for parity in range(parities):
                    front = fronts[1 - current, parity]
                    _copy(values[parity, bottom - top], HALO, front[0], at + HALO, width)
                    _copy(steps[parity], HALO, front[1], at + HALO, width)
                if parities == 2 and odd_diagonal_vanishes and b0 == top:
                    for a in range(top, bottom):
                        values[ODD, a - tile.top, a - tile.left] = 0.0
                if b0 < wanted:
                    deliver(
                        receiver,
                        Tile(values, tile.top, tile.left, top, bottom, b0, min(b1, wanted)),
                    )
            current = 1 - current
        return current

    return compile_kernel(march, (parities, receiver_key))


@helper
def _copy(source: Floats, start: int, target: Floats, at: int, count: int) -> None:
    for i in range(0, count, LANES):
        store(target, at + i, load(source, start + i))


@inlined
def _advance(
    tile: Tile, steps: Floats, row_table: Floats, column_table: Floats, a: int, parities: int
) -> None:
    """Make row a + 1 from row a: X(a+1,b) = X(a,b−1) + E(a+1,b)."""
    u_a, v_a = row_table[0, PADDING + a], row_table[1, PADDING + a]
    beta_a, gain_a = row_table[2, PADDING + a], row_table[3, PADDING + a]
    u, v, beta = column_table[0], column_table[1], column_table[2]
    even, even_steps = tile.values[EVEN, a - tile.top], steps[EVEN]
    odd, odd_steps = tile.values[parities - 1, a - tile.top], steps[parities - 1]
    below = tile.values.shape[2]
    halo = tile.a1 - a - 2
    start = (max(tile.b0 - halo, a + 1) - tile.left) // LANES * LANES
    for j in range(start, tile.b1 + halo - tile.left, LANES):
        b = PADDING + tile.left + j
        u_b, v_b = load(u, b), load(v, b)
        source = 0.0
        if parities == 2:
            left = load(odd, j - 1)
            source = parity_source(load(even, j), beta_a, load(beta, b))
            step = diagonal_step(
                load(odd_steps, j + 1), load(odd, j + 1), left, source, u_a, v_a, gain_a, u_b, v_b
            )
            store(odd_steps, j, step)
            store(odd, below + j, left + step)
            source = parity_source(load(odd, j), beta_a, load(beta, b))
        left = load(even, j - 1)
        step = diagonal_step(
            load(even_steps, j + 1), load(even, j + 1), left, source, u_a, v_a, gain_a, u_b, v_b
        )
        store(even_steps, j, step)
        store(even, below + j, left + step)
