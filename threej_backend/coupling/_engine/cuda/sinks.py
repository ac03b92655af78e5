"""The kernels that take a panel: they store it, or contract it with weights.

Each thread owns one element of its output and adds in a fixed order, so there are no atomics.
"""

from numba import cuda

from ...._support.jit import inlined
from ..sweeps import ALL, EVEN, ODD
from .launch import DeviceArray, for_each, thread_index


def clear(matrix: DeviceArray) -> None:
    for_each(clear_elements, matrix.size, matrix)


def zeros(*shape: int) -> DeviceArray:
    array = cuda.device_array(shape)
    clear(array.reshape(1, array.size))
    return array


@cuda.jit
def clear_elements(count: int, matrix: DeviceArray) -> None:
    index = thread_index(cuda.blockIdx.x, cuda.blockDim.x, cuda.threadIdx.x)
    if index < count:
        matrix[index // matrix.shape[1], index % matrix.shape[1]] = 0.0


@inlined
def _element(values: DeviceArray, plane: int, row: int, d: int) -> float:
    return values[EVEN, row, d] + values[ODD, row, d] if plane == ALL else values[plane, row, d]


@cuda.jit
def store_rectangle(
    count: int, target: DeviceArray, top: int, left: int,
    values: DeviceArray, plane: int, a0: int, band: int,
    row_factors: DeviceArray, column_factors: DeviceArray, unscale: float,
) -> None:  # fmt: skip
    """Fill `target`, the part of a matrix from [top, left] on, from either triangle of a panel."""
    index = thread_index(cuda.blockIdx.x, cuda.blockDim.x, cuda.threadIdx.x)
    if index < count:
        row, column = top + index // target.shape[1], left + index % target.shape[1]
        value = 0.0
        if abs(column - row) <= band:
            value = _element(values, plane, min(row, column) - a0, abs(column - row))
        target[row - top, column - left] = value * (
            row_factors[row] * unscale * column_factors[column]
        )


@inlined
def _first_at_least(multipoles: DeviceArray, low: int, high: int, wanted: int) -> int:
    while low < high:
        middle = (low + high) // 2
        if multipoles[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return low


@cuda.jit
def contract_panel(
    count: int, sums: DeviceArray, starts: DeviceArray, multipoles: DeviceArray,
    weights: DeviceArray, values: DeviceArray, plane: int, a0: int, a1: int, end: int, band: int,
) -> None:  # fmt: skip
    """sums[bin, m] += Σ_l weight(bin, l) Ξ(l,m), over the elements that are in the panel."""
    index = thread_index(cuda.blockIdx.x, cuda.blockDim.x, cuda.threadIdx.x)
    if index < count:
        which, m = index // (end - a0), a0 + index % (end - a0)
        low, high = starts[which], starts[which + 1]
        first = _first_at_least(multipoles, low, high, max(a0, m - band))
        stop = _first_at_least(multipoles, low, high, min(end, m + band + 1) if m < a1 else a1)
        total = 0.0
        for k in range(first, stop):
            l = multipoles[k]
            total += weights[k] * _element(values, plane, min(l, m) - a0, abs(l - m))
        sums[which, m] += total


@cuda.jit
def contract_sums(
    count: int, target: DeviceArray, sums: DeviceArray,
    starts: DeviceArray, multipoles: DeviceArray, weights: DeviceArray,
    unscale: float, swapped: bool,
) -> None:  # fmt: skip
    """target[i, j] = Σ_m sums[i, m] weight(j, m), or if `swapped` target[j, i]."""
    index = thread_index(cuda.blockIdx.x, cuda.blockDim.x, cuda.threadIdx.x)
    if index < count:
        row, column = index // target.shape[1], index % target.shape[1]
        i, j = (column, row) if swapped else (row, column)
        total = 0.0
        for k in range(starts[j], starts[j + 1]):
            total += weights[k] * sums[i, multipoles[k]]
        target[row, column] = total * unscale
