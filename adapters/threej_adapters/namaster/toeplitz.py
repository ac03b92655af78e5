"""NaMaster's form of the Toeplitz approximation of Louis et al. (2020)."""

from typing import NamedTuple

import numpy as np

from .._common import settings
from .._common.arrays import Floats


class Toeplitz(NamedTuple):
    l_toeplitz: int
    l_exact: int
    dl_band: int


def requested(l_toeplitz: int, l_exact: int, dl_band: int) -> Toeplitz | None:
    if l_toeplitz <= 0 or settings.exact:
        return None
    return Toeplitz(int(l_toeplitz), int(l_exact), int(dl_band))


def approximate(kernel: Floats, toeplitz: Toeplitz) -> None:
    """Overwrite what NaMaster does not sum with r(l2 − l1) √|Ξ(l1,l1) Ξ(l2,l2)|."""
    l_toeplitz, l_exact, dl_band = toeplitz
    size = len(kernel)
    scale = np.sqrt(np.abs(kernel.diagonal()))
    # NaMaster reads this column with a wrap past lmax, and then redoes most of what wrapped.
    near = np.roll(_correlation(kernel, scale, l_toeplitz), -l_toeplitz)
    far = _correlation(kernel, scale, l_exact)[l_exact:]
    reach = size - 1 - l_toeplitz
    for l1 in range(l_exact, size):
        if l1 > l_exact:
            first = 1 + (dl_band if l1 <= l_toeplitz else 0)
            _fill_row(kernel, scale, l1, first, near)
        if l1 <= l_toeplitz:
            _fill_row(kernel, scale, l1, reach, far)


def _correlation(kernel: Floats, scale: Floats, l: int) -> Floats:
    norm = scale[l] * scale
    return np.divide(kernel[l], norm, out=np.zeros(len(kernel)), where=norm > 0)


def _fill_row(kernel: Floats, scale: Floats, l1: int, distance: int, correlation: Floats) -> None:
    l2 = l1 + distance
    guess = correlation[distance : len(kernel) - l1] * (scale[l1] * scale[l2:])
    kernel[l1, l2:] = kernel[l2:, l1] = guess
