"""`cross_spectrum` as a kernel, for the loops in which it would cost as much as the transforms."""

import numpy as np

from .._support.arrays import Array, Floats
from .._support.jit import compile_kernel
from ._alm import lmax_of


def quick_spectrum(alm: Array, other: Array) -> Floats:
    """Of two contiguous sets of coefficients with one lmax."""
    sums = np.zeros(2 * lmax_of("alm", alm) + 2)
    _add_products(alm.view(float), other.view(float), sums)
    return (sums[::2] + sums[1::2]) / (np.arange(len(sums) // 2) + 0.5)


@compile_kernel
def _add_products(one: Floats, other: Floats, sums: Floats) -> None:
    for at in range(0, len(sums), 2):  # At m = 0 the coefficients are real, and count half.
        sums[at] = one[at] * other[at] / 2
    start = len(sums)
    for first in range(2, len(sums), 2):
        for k in range(len(sums) - first):
            place = np.uint64(start + k)
            sums[np.uint64(first + k)] += one[place] * other[place]
        start += len(sums) - first
