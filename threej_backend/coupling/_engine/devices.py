"""Finds the code for a device. Each device has a module with the functions of `Backend`."""

import importlib
from typing import Any, Protocol

from numpy.typing import DTypeLike

from ..._support.arrays import Array
from ..._support.foreign import Output
from .request import Request
from .weights import Binning


class Backend(Protocol):
    def check_device(self, request: Request) -> None:
        """Raise if the device is not there, or does not cover the request."""

    def checked_out(self, out: Output, shape: tuple[int, ...], dtype: DTypeLike) -> Output:
        """Check a user's `out`, and return it in the form that the functions below take."""

    def fill_dense(self, request: Request, out: Output, fresh: bool, count_modes: bool) -> None:
        """Fill `out`, which is `fresh` if it is newly allocated zeros."""

    def fill_banded(self, request: Request, diagonals: Array, main_diagonal: int) -> None:
        """Put Ξ(a,b) at diagonals[..., main_diagonal + b − a, b], which start as zeros."""

    def fill_binned(self, request: Request, binning: Binning, out: Output, fresh: bool) -> None:
        """Put rows @ Ξ @ cols.T in `out`."""


def backend(request: Request) -> Backend:
    module: Any = importlib.import_module(f".{request.device}.backend", __package__)
    module.check_device(request)
    return module
