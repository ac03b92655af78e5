"""A stack of kernels, either made as it is needed or held in memory."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

import threej_backend
from threej_backend import Kind

from .. import settings
from ..arrays import Floats
from .toeplitz import Toeplitz, approximate


class Kernels(Protocol):
    def contract(self, rows: Any = None, cols: Any = None) -> Sequence[Floats] | Floats:
        """rows @ kernel @ cols.T for each kernel. None leaves a side whole. Do not write to it."""


class Streamed:
    """Holds only the mask spectrum."""

    def __init__(self, wl: Floats, lmax: int, kinds: Sequence[Kind]) -> None:
        self._wl, self._lmax, self._kinds = wl, lmax, list(kinds)

    def contract(self, rows: Any = None, cols: Any = None) -> Floats:
        return threej_backend.binned_kernel(
            self._wl, self._lmax, self._kinds, rows=rows, cols=cols, device=settings.device
        )


class Held:
    """Matrices that no spectrum describes: approximated, read from a file, or given by the user."""

    def __init__(self, matrices: Sequence[Floats]) -> None:
        self._matrices = matrices

    def contract(self, rows: Any = None, cols: Any = None) -> list[Floats]:
        matrices = list(self._matrices)
        if rows is not None:
            matrices = [rows @ matrix for matrix in matrices]
        if cols is not None:
            matrices = [(cols @ np.transpose(matrix)).T for matrix in matrices]
        return matrices


def make_kernels(
    wl: Floats, lmax: int, kinds: Sequence[Kind], toeplitz: Toeplitz | None
) -> Kernels:
    exact = Streamed(wl, lmax, kinds)
    if toeplitz is None:
        return exact
    matrices = list(exact.contract())
    for matrix in matrices:
        approximate(matrix, toeplitz)
    return Held(matrices)
