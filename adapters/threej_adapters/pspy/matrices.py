"""Whole matrices, as pspy's Python functions finish them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._common import settings
from .._common.arrays import Floats
from . import toeplitz
from .kernels import Wanted, fill_triangles, fill_whole


class Approximation(NamedTuple):
    l_exact: int
    l_band: int
    l_toep: int


def approximation(
    lmax: int, l_exact: int | None, l_band: int | None, l_toep: int | None
) -> Approximation | None:
    """What was asked for, or None if that is the exact matrix."""
    asked = Approximation(*(lmax if l is None else int(l) for l in (l_exact, l_band, l_toep)))
    return None if settings.exact or asked.l_exact >= lmax - 1 else asked


def whole_matrices(
    requests: Sequence[Wanted], lmax: int, asked: Approximation | None, fill_corner: bool
) -> Floats:
    """Shape (len(requests), lmax, lmax). `so_mcm` fills the corner, and `so_cov` leaves it zero."""
    matrices = np.zeros((len(requests), lmax, lmax))
    if asked is None:
        fill_whole(requests, matrices)
        return matrices
    fill_triangles(requests, matrices, *asked)
    for matrix in matrices:
        if asked.l_toep < lmax:
            guess = np.zeros_like(matrix)
            toeplitz.extrapolate(
                guess, matrix, asked.l_toep, asked.l_exact if fill_corner else None
            )
            np.copyto(matrix, guess, where=matrix == 0)
        toeplitz.mirror(matrix)
    return matrices
