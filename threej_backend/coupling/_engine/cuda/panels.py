"""Makes a sweep on the device, one panel of rows at a time."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numba import cuda

from ...._maths.tables import base_tables, march_coefficients
from ...._support.progress import Meter
from ..plan import Strip, plan_strips
from ..request import Job, Request
from ..stability import last_watched_column, marchable_rows
from ..sweeps import plan_sweeps
from . import launch, require_gpu
from .direct import count_elements, direct_kernel
from .march import FRONT_ROWS, march_kernel
from .sinks import zeros


class Panel(NamedTuple):
    """Rows a0 ≤ a < a1 of a sweep, at values[parity, a − a0, b − a], with the spectrum's scale."""

    values: launch.DeviceArray
    a0: int
    a1: int
    #: One past the last column that is inside both the matrix and the band.
    end: int


class PanelMaker:
    """Keeps the tables on the device for the length of a request."""

    def __init__(self, request: Request) -> None:
        require_gpu()
        for sweep in plan_sweeps(request.kinds, request.shape):
            if not sweep.product.closed_form:
                raise NotImplementedError(
                    f"device='cuda' covers spins up to 2 without row_spins, and not "
                    f"{request.kinds[sweep.outputs[0][0]]}: use device='cpu' for it"
                )
        self._request = request
        last = 2 * max(request.shape)  # Restart rows run past the last column.
        self._tables = cuda.to_device(base_tables(2 * last))
        self._march_table = functools.cache(lambda s: cuda.to_device(march_coefficients(last, s)))

    def jobs(self, passes: int = 1) -> Iterator[Job]:
        """The request's jobs. The caller asks for the panels of each `passes` times."""
        jobs, report = list(self._request.jobs()), self._request.report
        self._meter = Meter(report, passes * sum(job.sweep.last_row + 1 for job in jobs))
        yield from jobs
        cuda.synchronize()
        if report:
            report(1.0)

    def panels(self, job: Job) -> Iterator[Panel]:
        """Each panel overwrites the one before."""
        sweep, band = job.sweep, job.spectrum.band
        width = min(sweep.last_column, band) + 1
        rows = min(_rows_per_panel(width), sweep.last_row + 1)
        values = cuda.device_array((sweep.product.parities, rows, width))
        weights = cuda.to_device(job.spectrum.weights)
        strips = plan_strips(sweep, band, self._request.method)
        for a0 in range(0, sweep.last_row + 1, rows):
            a1 = min(a0 + rows, sweep.last_row + 1)
            panel = Panel(values, a0, a1, min(sweep.last_column + 1, a1 + band))
            parts = (s._replace(start=max(s.start, a0), stop=min(s.stop, a1)) for s in strips)
            self._fill(job, weights, panel, [part for part in parts if part.start < part.stop])
            yield panel
            if self._request.report:
                cuda.synchronize()
                self._meter.advance(a1 - a0)

    def _fill(
        self, job: Job, weights: launch.DeviceArray, panel: Panel, strips: list[Strip]
    ) -> None:
        summed = [(strip.start, strip.stop) for strip in strips if not strip.marched]
        waiting = [(strip.start, strip.stop) for strip in strips if strip.marched]
        while waiting:
            reached = self._march(job, weights, panel, waiting)
            rests = list(zip(waiting, reached, strict=True))
            summed += [(start, stop) for (start, stop), row in rests if row == start]
            waiting = [(row, stop) for (start, stop), row in rests if start < row < stop]
        unused = cuda.device_array((1, 1))
        for rows in _joined(sorted(summed)):
            self._sum(job, weights, panel.values, panel.a0, rows, job.sweep.last_column, unused, -1)

    def _march(
        self, job: Job, weights: launch.DeviceArray, panel: Panel, strips: list[tuple[int, int]]
    ) -> list[int]:
        """March each strip as far as is safe, and return the rows that they reached."""
        product, last, band = job.sweep.product, job.sweep.last_column, job.spectrum.band
        ends = [last_watched_column(product, last, *rows) + rows[1] - rows[0] for rows in strips]
        width = min(max(ends) - strips[0][0] + 2, band) + 1
        fronts = zeros(len(strips), product.parities, FRONT_ROWS, width + 2)
        magnitudes = cuda.device_array((len(strips), product.parities, width))
        for i, (start, _) in enumerate(strips):
            rows = start - 2, start
            self._sum(job, weights, fronts[i], start - 2, rows, ends[i], magnitudes[i], start - 1)
        reached = [stop for _, stop in strips]
        if product.largest_spin > 0:
            sizes = magnitudes.copy_to_host()
            for i, (start, stop) in enumerate(strips):
                measured = sizes[i, :, : min(ends[i] - start + 1, band) + 1]
                reached[i] = start + marchable_rows(product, measured, stop - start)

        bounds = np.array([[start for start, _ in strips], reached], dtype=np.int64).T.copy()
        launch.configured(march_kernel(product.parities), len(strips), launch.march_threads(width))(
            panel.values, panel.a0, cuda.to_device(bounds), fronts,
            self._march_table(product.rows), last, band,
        )  # fmt: skip
        return reached

    def _sum(
        self, job: Job, weights: launch.DeviceArray, values: launch.DeviceArray, origin: int,
        rows: tuple[int, int], last: int, magnitudes: launch.DeviceArray, measured_row: int,
    ) -> None:  # fmt: skip
        spin1, spin2 = job.sweep.product.rows
        first, band = job.spectrum.first, job.spectrum.band
        launch.for_each(
            direct_kernel(abs(spin1), abs(spin2)), count_elements(*rows, last, band),
            values, origin, rows[0], last, weights, first, band, self._tables,
            job.sweep.product.odd_sign, magnitudes, measured_row,
        )  # fmt: skip


def _rows_per_panel(width: int) -> int:
    """A panel must fit in a chunk, and so must the rectangle of the matrix that it covers."""
    elements = launch.chunk_bytes() // 8
    return max(1, min(elements // (2 * width), int((elements / 2) ** 0.5)))


def _joined(ranges: list[tuple[int, int]]) -> list[tuple[int, int]]:
    joined: list[tuple[int, int]] = []
    for start, stop in ranges:
        joined.append((joined.pop()[0] if joined and joined[-1][1] == start else start, stop))
    return joined
