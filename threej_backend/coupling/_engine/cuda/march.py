"""The recurrence: one block marches one strip, with its threads spread along the row."""

import functools

from numba import cuda

from ...._maths.formulas import diagonal_step, parity_source
from ...._support.arrays import PADDING
from ...._support.foreign import Kernel
from .launch import DeviceArray

#: A strip's front is X and E, twice over so that one pair is read as the other is written.
FRONT_ROWS = 4


@functools.cache
def march_kernel(parities: int) -> Kernel:
    """Return the kernel that fills values[parity, a − origin, b − a] for the rows of each strip.

    strips[i] is (start, stop). fronts[i, parity, :2, b − a] holds rows start − 2 and start − 1,
    and is zero past their ends.
    """

    def march(
        values: DeviceArray, origin: int, strips: DeviceArray, fronts: DeviceArray,
        table: DeviceArray, last: int, band: int,
    ) -> None:  # fmt: skip
        strip, thread, threads = cuda.blockIdx.x, cuda.threadIdx.x, cuda.blockDim.x
        start, stop = strips[strip, 0], strips[strip, 1]
        for d in range(thread, fronts.shape[3], threads):
            for parity in range(parities):
                row = fronts[strip, parity, 1, d]
                fronts[strip, parity, 1, d] = row - fronts[strip, parity, 0, d]
                fronts[strip, parity, 0, d] = row
        for a in range(start - 1, stop - 1):
            cuda.syncthreads()
            old = 2 * ((a + 1 - start) % 2)
            new = 2 - old
            u_a, v_a = table[0, PADDING + a], table[1, PADDING + a]
            beta_a, gain_a = table[2, PADDING + a], table[3, PADDING + a]
            # Each row that is still to come needs this one to reach a column further.
            for d in range(thread, min(last + stop - 2 * a - 3, band) + 1, threads):
                b = PADDING + a + 1 + d
                for parity in range(parities):
                    source = 0.0
                    if parities == 2:
                        other = fronts[strip, 1 - parity, old, d + 1]
                        source = parity_source(other, beta_a, table[2, b])
                    left, right = fronts[strip, parity, old, d], fronts[strip, parity, old, d + 2]
                    step = diagonal_step(
                        fronts[strip, parity, old + 1, d + 2], right, left, source,
                        u_a, v_a, gain_a, table[0, b], table[1, b],
                    )  # fmt: skip
                    value = left + step
                    fronts[strip, parity, new, d] = value
                    fronts[strip, parity, new + 1, d] = step
                    if a + 1 + d <= last:
                        values[parity, a + 1 - origin, d] = value

    return cuda.jit(march)
