"""Fills one strip by either method, in calls short enough to be interrupted."""

import functools
from collections.abc import Callable, Generator, Iterator
from typing import Any

import numpy as np

from ..._maths.simd import LANES
from ..._maths.tables import march_coefficients
from ..._support.arrays import PADDING, Floats, aligned_zeros, round_up
from ..._support.jit import compile_kernel
from ..plan import Strip, term_cost
from ..request import Job
from ..stability import last_watched_column, marchable_rows, meets_a_cliff
from .march import HALO, TILE_COLUMNS, TILE_ROWS, march_kernel
from .recursion_rows import recursion_rows
from .table_rows import table_rows
from .tile import Tile, deliver

# About 50 ms of work, in the plan's units and in marched elements.
_CALL_COST = 500_000_000
_CALL_ELEMENTS = 20_000_000
_DIRECT_TILE_SIZE = 1 << 16
_NO_MAGNITUDES = np.empty((0, 1))


def fill_strip(job: Job, strip: Strip, receiver: Any) -> Iterator[None]:
    """Hand every element of the strip to `receiver`, yielding between kernel calls."""
    filler, start = StripFiller(job, strip, receiver), strip.start
    while (reached := (yield from filler.march_from(start))) > start:
        start = reached
    yield from filler.sum_directly(start)


class StripFiller:
    def __init__(self, job: Job, strip: Strip, receiver: Any) -> None:
        self._sweep, self._band = job.sweep, job.spectrum.band
        self._stop = strip.stop
        self._receiver = receiver
        self._product = product = job.sweep.product
        width = job.sweep.last_column + 1 - strip.start
        self._marched = strip.marched and not meets_a_cliff(product, job.spectrum, width)
        self._watched = last_watched_column(product, job.sweep.last_column, strip.start, strip.stop)
        self._last = self._watched + strip.stop - strip.start
        make_rows = table_rows if product.closed_form else recursion_rows
        self._fill_rows = make_rows(product, job.spectrum, self._last)

    def march_from(self, start: int) -> Generator[None, None, int]:
        """March as far as is safe, which may be nowhere, and return the first row not made."""
        if not self._marched or start == self._stop:
            return start
        fronts, height = yield from self._restart(start)
        if height:
            yield from self._march(fronts, start, start + height)
        return start + height

    def sum_directly(self, start: int) -> Iterator[None]:
        narrow = self._band < self._sweep.last_column - start
        width = min(self._sweep.last_column + 1 - start, self._band + 1)
        height = TILE_ROWS if narrow else max(TILE_ROWS, _DIRECT_TILE_SIZE // max(width, 1))
        for a0 in range(start, self._stop, height):
            a1 = min(a0 + height, self._stop)
            end = min(self._sweep.last_column + 1, a1 + self._band)
            step = min(self._columns_per_call(a0, a1), 4 * TILE_COLUMNS)
            for b0 in range(a0, end, step):
                b1 = min(b0 + step, end)
                values = aligned_zeros(self._sweep.planes, a1 - a0 + LANES, _row_length(b1 - b0))
                tile = Tile(values, a0, b0, a0, a1, b0, b1)
                self._fill_rows(tile, _NO_MAGNITUDES)
                _delivery_kernel(self._receiver.key)(self._receiver, *tile)
                yield

    def _restart(self, start: int) -> Generator[None, None, tuple[Floats, int]]:
        """Sum the two rows above `start`. Return the march's fronts, and how far it may go."""
        parities, height = self._product.parities, self._stop - start
        origin = start - HALO
        end = min(self._watched + 1 + height, start + self._band)
        length = round_up(end + height + PADDING + HALO - origin, LANES)
        fronts = aligned_zeros(2, parities, 2, length)
        guarded = self._product.largest_spin > 0
        magnitudes = np.zeros((parities, length)) if guarded else _NO_MAGNITUDES
        rows = fronts[1]
        yield from self._sum_rows(
            Tile(rows, start - 2, origin, start - 2, start, 0, end), magnitudes
        )
        fronts[0, :, 0] = rows[:, 1]
        np.subtract(rows[:, 1, 1:], rows[:, 0, :-1], out=fronts[0, :, 1, 1:])
        rows.fill(0.0)
        if guarded:
            height = marchable_rows(self._product, magnitudes[:, HALO - 1 : end - origin], height)
        while height and self._product.valleys_can_open:
            safe = yield from self._rows_marchable_to(start + height - 1, height)
            if safe == height:
                break
            height = safe
        return fronts, height

    def _rows_marchable_to(self, a: int, height: int) -> Generator[None, None, int]:
        width = min(self._watched - a + height, self._band) + 1
        row, magnitudes = np.zeros((2, self._product.parities, width + PADDING))
        yield from self._sum_rows(Tile(row[:, None], a, a, a, a + 1, a, a + width), magnitudes)
        return marchable_rows(self._product, magnitudes[:, :width], height)

    def _sum_rows(self, rows: Tile, magnitudes: Floats) -> Iterator[None]:
        step = self._columns_per_call(rows.a0, rows.a1)
        for b0 in range(rows.a0, rows.b1, step):
            self._fill_rows(rows._replace(b0=b0, b1=min(b0 + step, rows.b1)), magnitudes)
            yield

    def _march(self, fronts: Floats, start: int, stop: int) -> Iterator[None]:
        product, sweep = self._product, self._sweep
        kernel = march_kernel(product.parities, self._receiver.key)
        length = _row_length(min(TILE_COLUMNS, fronts.shape[-1]) + 2 * HALO)
        values = aligned_zeros(sweep.planes, min(TILE_ROWS, stop - start) + 1 + LANES, length)
        steps = aligned_zeros(product.parities, length)
        row_table = march_coefficients(product.rows, self._last)
        column_table = march_coefficients(product.columns, self._last)
        rows_per_call = round_up(_CALL_ELEMENTS // fronts.shape[-1] + 1, TILE_ROWS)
        current = 0
        for a0 in range(start, stop, rows_per_call):
            current = kernel(
                self._receiver, fronts, current, start - HALO, values, steps,
                row_table, column_table, a0, min(a0 + rows_per_call, stop), stop,
                sweep.last_column, self._band, product.odd_diagonal_vanishes,
            )  # fmt: skip
            yield

    def _columns_per_call(self, a0: int, a1: int) -> int:
        column_cost = (a1 - a0) * (min(a1, self._band // 2) + 1) * term_cost(self._product)
        return round_up(_CALL_COST // column_cost + 1, 4 * LANES)


def _row_length(columns: int) -> int:
    """Room for the kernels' overrun, in an odd number of cache lines so that rows share no set."""
    return (round_up(columns + 4 * LANES, LANES) // LANES | 1) * LANES


@functools.cache
def _delivery_kernel(receiver_key: str) -> Callable[..., None]:
    def deliver_tile(
        receiver: Any, values: Floats, top: int, left: int, a0: int, a1: int, b0: int, b1: int
    ) -> None:
        deliver(receiver, Tile(values, top, left, a0, a1, b0, b1))

    return compile_kernel(deliver_tile, receiver_key)
