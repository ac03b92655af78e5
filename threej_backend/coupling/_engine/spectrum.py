"""A mask spectrum in the form that the kernels read."""

import math
from typing import NamedTuple

import numpy as np

from ..._support.arrays import PADDING, Floats
from ..._support.jit import compile_kernel


class Spectrum(NamedTuple):
    """w_c = (2c+1) W_c / 4π, times a power of two that keeps all the arithmetic off denormals."""

    #: [PADDING + c], with zeros at both ends.
    weights: Floats
    #: The first and last multipole that is not zero. `band` is −1 if there is none.
    first: int
    band: int
    #: Multiply results by this to undo the power of two.
    unscale: float
    is_one_signed: bool


def prepare_spectrum(wl: Floats) -> Spectrum:
    weights = np.zeros(len(wl) + 2 * PADDING)
    weights[PADDING:-PADDING] = wl
    return Spectrum(weights, *_weigh(weights))


@compile_kernel
def _weigh(weights: Floats) -> tuple[int, int, float, bool]:
    first, band, least, most = 0, -1, 0.0, 0.0
    for c in range(len(weights) - 2 * PADDING):
        if weights[PADDING + c] != 0.0:
            first = c if band < 0 else first
            band = c
            least, most = min(least, weights[PADDING + c]), max(most, weights[PADDING + c])
    shift = min(300 - math.frexp(max(most, -least))[1], 900)
    scale = math.ldexp(1.0, shift)
    for c in range(first, band + 1):
        weights[PADDING + c] = weights[PADDING + c] * scale * ((2 * c + 1) / (4 * math.pi))
    return first, band, 1.0 / scale, least == 0 or most == 0
