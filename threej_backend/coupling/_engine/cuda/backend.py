"""The GPU as a device: pairs each kind of result with its sink."""

import contextlib
from collections.abc import Iterator

import numpy as np
from numba import cuda

from ...._support.arrays import Array
from ...._support.foreign import Output
from ..request import Request
from ..sweeps import ALL, side_factors
from ..weights import Binning, Weights
from . import launch
from .launch import for_each
from .panels import PanelMaker
from .sinks import clear, contract_panel, contract_sums, store_rectangle, zeros


def device_array(out: Output) -> Output:
    """numba's view of any library's array on the GPU."""
    if out.__cuda_array_interface__["data"][1]:
        raise ValueError("out is read-only")
    return cuda.as_cuda_array(out)


def fill_dense(request: Request, out: Output, count_modes: bool, fresh: bool) -> None:
    maker = PanelMaker(request)
    if not fresh:
        _clear(out)
    rows, columns = request.shape
    for job in maker.jobs():
        on_host = side_factors(job.sweep.purified, request.shape, count_modes)
        factors = [cuda.to_device(each) for each in on_host]
        for values, a0, a1, end in maker.panels(job):
            wide = a0, a1, a0, min(end, columns)
            tall = a1, min(end, rows), a0, a1
            for plane, index in job.outputs:
                matrix = _matrix(out, index)
                for top, bottom, left, right in (wide, tall):
                    if top < bottom:
                        with _on_device(matrix[top:bottom, left:right]) as target:
                            for_each(
                                store_rectangle, target.size, target, top, left, values, plane,
                                a0, job.spectrum.band, *factors, job.spectrum.unscale,
                            )  # fmt: skip


def fill_banded(request: Request, diagonals: Array, main_diagonal: int) -> None:
    maker = PanelMaker(request)
    rows, columns = request.shape
    for job in maker.jobs():
        row_factors, column_factors = side_factors(job.sweep.purified, request.shape, False)
        row_factors = row_factors * job.spectrum.unscale
        for values, a0, a1, _ in maker.panels(job):
            parities = values.copy_to_host()
            for plane, index in job.outputs:
                stored = diagonals[index]
                for offset in range(-main_diagonal, len(stored) - main_diagonal):
                    if (d := abs(offset)) <= job.spectrum.band:
                        a = np.arange(a0, min(a1, rows + min(offset, 0), columns - max(offset, 0)))
                        row, column = (a, a + d) if offset >= 0 else (a + d, a)
                        both = parities[:, a - a0, d]
                        value = both.sum(axis=0) if plane == ALL else both[plane]
                        factor = row_factors[row] * column_factors[column]
                        stored[main_diagonal + offset, column] = value * factor


def fill_binned(request: Request, binning: Binning, out: Output, fresh: bool) -> None:
    maker = PanelMaker(request)
    if not fresh:
        _clear(out)
    size, swapped = max(request.shape), len(binning.columns.order) < len(binning.rows.order)
    bins = min(out.shape[-2:])
    # With very many bins, even the half-contracted sums must be made in parts.
    step = max(1, launch.chunk_bytes() // (8 * len(request.kinds) * max(size, *out.shape[-2:])))
    for job in maker.jobs(passes=-(-bins // step)):
        first, second = binning.purified(job.sweep.purified, request.shape)[:: -1 if swapped else 1]
        second_side = _by_bin(second, slice(None))
        for low in range(0, bins, step):
            group = slice(low, min(low + step, bins))
            first_side = _by_bin(first, group)
            sums = {plane: zeros(group.stop - low, size) for plane, _ in job.outputs}
            for values, a0, a1, end in maker.panels(job):
                for plane, each in sums.items():
                    for_each(
                        contract_panel, len(each) * (end - a0), each, *first_side,
                        values, plane, a0, a1, end, job.spectrum.band,
                    )  # fmt: skip
            for plane, index in job.outputs:
                matrix = _matrix(out, index)
                with _on_device(matrix[:, group] if swapped else matrix[group]) as target:
                    for_each(
                        contract_sums, target.size, target, sums[plane], *second_side,
                        job.spectrum.unscale, swapped,
                    )  # fmt: skip


def _matrix(out: Output, index: tuple[int, ...]) -> Output:
    return out[index] if index else out


def _clear(out: Output) -> None:
    if isinstance(out, np.ndarray):
        out[...] = 0.0
    else:
        for index in np.ndindex(out.shape[:-2]):
            clear(_matrix(out, index))


@contextlib.contextmanager
def _on_device(part: Output) -> Iterator[Output]:
    """Yield `part` if it is on the device, or else a stand-in that is copied to it afterwards."""
    if isinstance(part, np.ndarray):
        staged = cuda.device_array(part.shape, part.dtype)
        yield staged
        part[...] = staged.copy_to_host()
    else:
        yield part


def _by_bin(weights: Weights, bins: slice) -> list[Output]:
    """On the device, in the user's order: each bin's start, its multipoles and its weights."""
    from scipy import sparse

    by_multipole = weights.values, weights.order[weights.bins], weights.starts
    shape = len(weights.order), len(weights.starts) - 1
    matrix = sparse.csc_array(by_multipole, shape=shape).tocsr()[bins].sorted_indices()
    parts = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
    return [cuda.to_device(np.append(part, 0)) for part in parts]  # No array may be empty.
