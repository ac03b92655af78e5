"""Finds the code for a device. Each device has a module with the functions of `Backend`."""

import importlib
from typing import TYPE_CHECKING, Any, Protocol

from .arrays import Array

if TYPE_CHECKING:
    from .request import Request
    from .weights import Binning

DEVICES = ("cpu", "cuda")


class Backend(Protocol):
    def fill_dense(self, request: "Request", out: Any, fresh: bool, count_modes: bool) -> None:
        """Fill `out`, which is `fresh` if it is newly allocated zeros."""

    def fill_banded(self, request: "Request", diagonals: Array, main_diagonal: int) -> None:
        """Put Ξ(a,b) at diagonals[..., main_diagonal + b − a, b], which start as zeros."""

    def fill_binned(self, request: "Request", binning: "Binning", out: Array) -> None:
        """Put rows @ Ξ @ cols.T in `out`, which starts as zeros."""


def backend(device: str) -> Backend:
    module: Any = importlib.import_module(f".{device}.backend", __package__)
    return module
