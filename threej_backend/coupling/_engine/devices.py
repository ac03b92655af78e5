"""Hands a request to its device.

Each device has a module `backend`, with `checked_out`, which checks a user's array, and with
`fill_dense`, `fill_banded` and `fill_binned`. An array is `fresh` if it is newly allocated zeros.
"""

import importlib
from types import ModuleType

from numpy.typing import DTypeLike

from ..._support.foreign import Output
from .layout import allocate
from .request import Request
from .weights import Binning


def backend(request: Request) -> ModuleType:
    return importlib.import_module(f".{request.device}.backend", __package__)


def make(
    request: Request,
    dtype: DTypeLike,
    out: Output,
    binning: Binning | None = None,
    count_modes: bool = False,
) -> Output:
    """The kernels, contracted with `binning`, or else whole and times 2b+1 if `count_modes`."""
    sides = [len(side.order) for side in binning] if binning else request.shape
    device, shape = backend(request), (*request.leading_shape, *sides)
    target = allocate(shape, dtype) if out is None else device.checked_out(out, shape, dtype)
    if binning:
        device.fill_binned(request, binning, target, fresh=out is None)
    else:
        device.fill_dense(request, target, count_modes, fresh=out is None)
    return target if out is None else out
