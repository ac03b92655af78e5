"""The sink that contracts tiles with weights.

Tiles are contracted with the side that has fewer weights, the first. When a strip is finished, its
sums are contracted with the second side, and added to the result in the order of the plan.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._maths.fused import fma
from ..._maths.simd import LANES, load, load_transposed, store
from ..._support.arrays import Array, Floats, aligned_zeros, round_up
from ..._support.jit import compile_kernel, helper, inlined
from ..plan import Strip
from ..request import Job, Request
from ..weights import Binning, Weights
from .tile import Tile, receives

_BLOCK_ROWS = 64


class _Receiver(NamedTuple):
    weights: Weights
    #: The planes that are wanted. The sums below have one entry for each.
    planes: Array
    #: [plane, bin − first_bins[0], b − start] = Σ_a weight(bin, a) X(a,b)
    over_a: Floats
    #: [plane, bin − first_bins[1], a − start] = Σ_b weight(bin, b) X(a,b)
    over_b: Floats
    first_bins: tuple[int, int]
    start: int
    #: What the diagonal is multiplied by, so that the two sums count it once between them.
    diagonal_share: float
    scratch: Floats

    @property
    def key(self) -> str:
        return "binned"


class BinnedSink:
    def __init__(self, request: Request, binning: Binning, out: Array) -> None:
        self._out, self._kinds = out, len(request.kinds)
        self._swapped = len(binning.columns.values) < len(binning.rows.values)
        self._sides = {
            power: binning.purified(power, request.shape)[:: -1 if self._swapped else 1]
            for power in {kind.purified for kind in request.kinds}
        }
        self._first, self._second = next(iter(self._sides.values()))
        #: Float64 totals [second bin, first bin] by slot, for one spectrum at a time.
        self._totals: dict[int, Floats] = {}

    def open(self, job: Job, strip: Strip) -> _Receiver:
        sweep, first = job.sweep, self._sides[job.sweep.purified][0]
        a_range, b_range = _ranges(job, strip)
        a_is_first, b_is_first = (sweep.upper, sweep.lower)[:: -1 if self._swapped else 1]
        a_bins = first.bin_range(*a_range) if a_is_first else (0, 0)
        b_bins = first.bin_range(*b_range) if b_is_first else (0, 0)
        planes = np.array(sorted({plane for _, plane in sweep.outputs}))
        return _Receiver(
            first,
            planes,
            _sums(len(planes), a_bins, b_range),
            _sums(len(planes), b_bins, a_range),
            (a_bins[0], b_bins[0]),
            strip.start,
            0.5 if sweep.upper and sweep.lower else float(sweep.upper),
            aligned_zeros(LANES, _BLOCK_ROWS),
        )

    def close(self, job: Job, strip: Strip, receiver: _Receiver) -> Callable[[], None]:
        second = self._sides[job.sweep.purified][1]
        blocks = []
        for sums, first_bin, (l0, l1) in zip(
            (receiver.over_b, receiver.over_a), receiver.first_bins[::-1], _ranges(job, strip),
            strict=True,
        ):  # fmt: skip
            low, high = second.bin_range(l0, l1)
            block = np.zeros((len(sums), high - low, sums.shape[1]))
            _contract_sums(sums, l0, l1, second, low, block, receiver.scratch)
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


def _sums(planes: int, bins: tuple[int, int], multipoles: tuple[int, int]) -> Floats:
    length = round_up(multipoles[1] - multipoles[0], LANES) + LANES
    return aligned_zeros(planes, round_up(bins[1] - bins[0], LANES), length)


def _is_sorted(order: Array) -> bool:
    return bool((order[1:] > order[:-1]).all())


@receives(_Receiver)
def _take(receiver: _Receiver, tile: Tile) -> None:
    weights, start = receiver.weights, receiver.start
    for index in range(len(receiver.planes)):
        plane = tile.values[receiver.planes[index]]
        _clear_garbage(plane, tile, receiver.diagonal_share)
        over_a, over_b = receiver.over_a[index], receiver.over_b[index]
        for a in range(tile.a0, tile.a1 if len(over_a) else 0):
            for k in range(weights.starts[a], weights.starts[a + 1]):
                _add_scaled(
                    over_a[weights.bins[k] - receiver.first_bins[0]], tile.b0 - start,
                    weights.values[k], plane[a - tile.top], tile.b0 - tile.left, tile.b1 - tile.b0,
                )  # fmt: skip
        if len(over_b):
            _contract_columns(
                plane, tile.a0 - tile.top, tile.a1 - tile.top, tile.left, tile.b0, tile.b1,
                weights, receiver.first_bins[1], over_b, tile.a0 - start, receiver.scratch,
            )  # fmt: skip


@helper
def _clear_garbage(plane: Floats, tile: Tile, diagonal_share: float) -> None:
    for a in range(tile.a0, tile.a1):
        row = plane[a - tile.top]
        store(row, tile.b1 - tile.left, 0.0)
        for b in range(tile.b0, min(a, tile.b1)):
            row[np.uint64(b - tile.left)] = 0.0
        if tile.b0 <= a < tile.b1:
            row[a - tile.left] *= diagonal_share


@inlined
def _add_scaled(
    target: Floats, at: int, factor: float, source: Floats, start: int, count: int
) -> None:
    for i in range(0, count, LANES):
        store(target, at + i, fma(factor, load(source, start + i), load(target, at + i)))


@helper
def _contract_columns(
    source: Floats, row0: int, row1: int, left: int, l0: int, l1: int,
    weights: Weights, first_bin: int, target: Floats, at: int, scratch: Floats,
) -> None:  # fmt: skip
    """target[bin − first_bin, at + row − row0] += Σ_l weight(bin, l) · source[row, l − left]."""
    stride = source.shape[1]
    for top in range(row0, row1, _BLOCK_ROWS):
        count = min(_BLOCK_ROWS, row1 - top)
        for block in range(l0, l1, LANES):
            for row in range(0, count, LANES):
                columns = load_transposed(source, (top + row) * stride + block - left, stride)
                for lane in range(LANES):
                    store(scratch, lane * _BLOCK_ROWS + row, columns[lane])
            for l in range(block, min(block + LANES, l1)):
                for k in range(weights.starts[l], weights.starts[l + 1]):
                    _add_scaled(
                        target, (weights.bins[k] - first_bin) * target.shape[1] + at + top - row0,
                        weights.values[k], scratch, (l - block) * _BLOCK_ROWS, count,
                    )  # fmt: skip


@compile_kernel
def _contract_sums(
    sums: Floats, l0: int, l1: int, weights: Weights, first_bin: int, out: Floats, scratch: Floats
) -> None:
    for plane in range(len(sums)):
        _contract_columns(
            sums[plane], 0, sums.shape[1], l0, l0, l1, weights, first_bin, out[plane], 0, scratch
        )
