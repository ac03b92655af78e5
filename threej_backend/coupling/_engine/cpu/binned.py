"""The sink that contracts tiles with weights.

Tiles are contracted with the side that has fewer weights, the first. When a strip is finished, its
sums are contracted with the second side, and added to the result in the order of the plan.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...._maths.fused import fma
from ...._maths.simd import LANES, load, load_transposed, ramp, stack_space, store, where_less
from ...._support.arrays import Array, Floats, aligned_zeros, round_up
from ...._support.foreign import Kernel
from ...._support.jit import compile_kernel
from ..plan import Strip
from ..request import Job, Request
from ..weights import Binning, Weights
from .tile import PANEL_COLUMNS

_BLOCK_ROWS = 64
_BLOCK_SIZE = LANES * _BLOCK_ROWS


class _Receiver(NamedTuple):
    weights: Weights
    #: The planes that are wanted. The sums below have one entry for each.
    planes: Array
    #: [plane, bin − first_bin, b − start] = Σ_a weight(bin, a) X(a,b)
    over_a: Floats
    first_bin: int
    #: [plane, bin + shifts[panel], a − start] = Σ_b weight(bin, b) X(a,b). Each panel has its own.
    over_b: Floats
    shifts: Array
    start: int
    #: What the diagonal is multiplied by, so that the two sums count it once between them.
    diagonal_share: float

    @property
    def key(self) -> str:
        return "binned"

    @property
    def take(self) -> Kernel:
        return _take


class BinnedSink:
    def __init__(self, request: Request, binning: Binning, out: Array) -> None:
        self._out, self._kinds = out, len(request.kinds)
        self._swapped = len(binning.columns.values) < len(binning.rows.values)
        self._sides = {
            power: binning.purified(power, request.shape)[:: -1 if self._swapped else 1]
            for power in {kind.purified for kind in request.kinds}
        }
        self._first, self._second = next(iter(self._sides.values()))
        self._bin_ranges: dict[tuple[int, int], tuple[int, int]] = {}
        #: Float64 totals [second bin, first bin] by slot, for one spectrum at a time.
        self._totals: dict[int, Floats] = {}

    def open(self, job: Job, strip: Strip) -> _Receiver:
        sweep, first = job.sweep, self._sides[job.sweep.purified][0]
        a_range, b_range = _ranges(job, strip)
        a_is_first, b_is_first = (sweep.upper, sweep.lower)[:: -1 if self._swapped else 1]
        a_bins = first.bin_range(*a_range) if a_is_first else (0, 0)
        planes = np.array(sorted({plane for _, plane in sweep.outputs}))
        shifts, count = np.zeros(b_range[1] // PANEL_COLUMNS + 1, np.int64), 0
        for panel, (low, high) in self._panels(b_range) if b_is_first else ():
            shifts[panel], count = count - low, count + high - low
        return _Receiver(
            first,
            planes,
            _sums(len(planes), a_bins[1] - a_bins[0], b_range),
            a_bins[0],
            _sums(len(planes), count, a_range),
            shifts,
            strip.start,
            0.5 if sweep.upper and sweep.lower else float(sweep.upper),
        )

    def close(self, job: Job, strip: Strip, receiver: _Receiver) -> Callable[[], None]:
        second, (a_range, b_range) = self._sides[job.sweep.purified][1], _ranges(job, strip)
        blocks = []
        for (first_bin, sums), multipoles in (
            (self._across_panels(receiver, a_range, b_range), a_range),
            ((receiver.first_bin, receiver.over_a), b_range),
        ):
            low, block = _contracted(sums, multipoles, second)
            block *= job.spectrum.unscale
            blocks.append((low, first_bin, block))
        planes = receiver.planes.tolist()

        def merge() -> None:
            for (_, plane), slot in zip(job.sweep.outputs, job.slots, strict=True):
                total = self._total(slot)
                for row, column, block in blocks:
                    _, height, width = block.shape
                    total[row : row + height, column : column + width] += block[planes.index(plane)]

        return merge

    def flush(self) -> None:
        """Move the totals to the result."""
        first, second = self._first.order, self._second.order
        for slot, total in self._totals.items():
            matrix = self._out[np.unravel_index(slot, self._out.shape[:-2])]
            target = matrix if self._swapped else matrix.T
            sums = total[:, : len(first)]
            if _is_sorted(first) and _is_sorted(second):
                target[...] = sums
            else:
                target[np.ix_(second, first)] = sums
        self._totals.clear()

    def _panels(self, b_range: tuple[int, int]) -> Iterator[tuple[int, tuple[int, int]]]:
        """Each panel that a strip meets, and the range of its bins."""
        for panel in range(b_range[0] // PANEL_COLUMNS, -(-b_range[1] // PANEL_COLUMNS)):
            edges = (
                max(panel * PANEL_COLUMNS, b_range[0]),
                min((panel + 1) * PANEL_COLUMNS, b_range[1]),
            )
            if edges not in self._bin_ranges:
                self._bin_ranges[edges] = self._first.bin_range(*edges)
            yield panel, self._bin_ranges[edges]

    def _across_panels(
        self, receiver: _Receiver, a_range: tuple[int, int], b_range: tuple[int, int]
    ) -> tuple[int, Floats]:
        """The first bin, and the sums over b."""
        low, high = self._first.bin_range(*b_range) if receiver.over_b.size else (0, 0)
        sums = _sums(len(receiver.planes), high - low, a_range)
        for panel, (start, stop) in self._panels(b_range) if sums.size else ():
            shift = receiver.shifts[panel]
            if start < stop:
                sums[:, start - low : stop - low] += receiver.over_b[
                    :, start + shift : stop + shift
                ]
        return low, sums

    def _total(self, slot: int) -> Floats:
        if slot not in self._totals:
            if any(held // self._kinds != slot // self._kinds for held in self._totals):
                self.flush()
            self._totals[slot] = np.zeros((len(self._second.order), len(self._first.order) + LANES))
        return self._totals[slot]


def _ranges(job: Job, strip: Strip) -> tuple[tuple[int, int], tuple[int, int]]:
    """The ranges of a and of b in a strip."""
    end = min(job.sweep.last_column + 1, strip.stop + job.spectrum.band)
    return (strip.start, strip.stop), (strip.start, end)


def _sums(planes: int, bins: int, multipoles: tuple[int, int]) -> Floats:
    length = round_up(multipoles[1] - multipoles[0], LANES) + LANES
    return aligned_zeros(planes, round_up(bins, LANES), length)


def _is_sorted(order: Array) -> bool:
    return bool((order[1:] > order[:-1]).all())


def _contracted(sums: Floats, multipoles: tuple[int, int], weights: Weights) -> tuple[int, Floats]:
    """The first bin, and [plane, bin, row] = Σ_l weight(bin, l) · sums[plane, row, l].

    The sums are taken as a tile whose rows are numbered below zero, clear of any diagonal.
    """
    (low, high), (planes, rows, _) = weights.bin_range(*multipoles), sums.shape
    block = np.zeros((planes, high - low, rows))
    shifts = np.full(multipoles[1] // PANEL_COLUMNS + 1, -low)
    receiver = _Receiver(weights, np.arange(planes), block[:, :0], 0, block, shifts, -rows, 1.0)
    _take(receiver, sums, -rows, multipoles[0], -rows, 0, *multipoles)
    return low, block


@compile_kernel
def _take(
    to: _Receiver, values: Floats, top: int, left: int, a0: int, a1: int, b0: int, b1: int
) -> None:
    starts, bins, weights, _ = to.weights
    over_a, over_b, stride = to.over_a, to.over_b, values.shape[2]
    transposed = stack_space(_BLOCK_SIZE)
    for index in range(len(to.planes)):
        plane = to.planes[index]
        corner = (plane * values.shape[1] - top) * stride - left  # Where (0, 0) would be.
        for a in range(a0, a1):
            row = corner + a * stride
            store(values, row + b1, 0.0)
            for b in range(b0, min(a + 1, b1), LANES):
                share = where_less(ramp(b), a + 1, to.diagonal_share, 1.0)
                store(values, row + b, where_less(ramp(b), a, 0.0, share * load(values, row + b)))
            for k in range(starts[a], starts[a + 1]) if over_a.shape[1] else range(0):
                at = (index * over_a.shape[1] + bins[k] - to.first_bin) * over_a.shape[2] - to.start
                weight = weights[k]
                for b in range(b0, b1, LANES):
                    store(over_a, at + b, fma(weight, load(values, row + b), load(over_a, at + b)))

        for a in range(a0, a1 if over_b.shape[1] else a0, _BLOCK_ROWS):
            count = min(_BLOCK_ROWS, a1 - a)
            for block in range(b0, b1, LANES):
                for i in range(0, count, LANES):
                    columns = load_transposed(values, corner + (a + i) * stride + block, stride)
                    for lane in range(LANES):
                        store(transposed, lane * _BLOCK_ROWS + i, columns[lane])
                for b in range(block, min(block + LANES, b1)):
                    first = index * over_b.shape[1] + to.shifts[b // PANEL_COLUMNS]
                    for k in range(starts[b], starts[b + 1]):
                        at, weight = (first + bins[k]) * over_b.shape[2] + a - to.start, weights[k]
                        for i in range(0, count, LANES):
                            column = load(transposed, (b - block) * _BLOCK_ROWS + i)
                            store(over_b, at + i, fma(weight, column, load(over_b, at + i)))
