"""Allocates a result, or checks the array that a user gave for it."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..._support.arrays import Array
from ..._support.foreign import Output
from ..._support.resources import require_memory

_STORAGE_TYPES = (np.dtype(np.float64), np.dtype(np.float32))


def storage_type(dtype: DTypeLike) -> np.dtype[Any]:
    try:
        if np.dtype(dtype) in _STORAGE_TYPES:
            return np.dtype(dtype)
    except TypeError:
        pass
    raise TypeError(f"dtype must be float64 or float32, not {dtype!r}")


def allocate(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    """Return zeros, if they fit in memory."""
    storage = storage_type(dtype)
    advice = "store it as float32, ask for a binned or banded kernel, or pass a memory map as out"
    require_memory(math.prod(shape) * storage.itemsize, advice)
    return np.zeros(shape, storage)


def check_out(
    out: Output, shape: tuple[int, ...], dtype: DTypeLike, may_be_on_gpu: bool = False
) -> None:
    if isinstance(out, np.ndarray):
        if not out.flags.writeable:
            raise ValueError("out is read-only")
        if not out.flags.aligned:
            raise ValueError("out is not aligned to the size of its elements")
    elif not (may_be_on_gpu and hasattr(out, "copy_to_host")):
        raise TypeError(f"out must be a NumPy array, not {type(out).__name__}")
    if tuple(out.shape) != shape:
        raise ValueError(f"out has shape {tuple(out.shape)}, and the result has shape {shape}")
    if out.dtype not in _STORAGE_TYPES:
        raise TypeError(f"out must be native float64 or float32, not {out.dtype}")
    # float64 is the default, so it cannot be told from a dtype that was not given.
    if storage_type(dtype) not in (out.dtype, np.float64):
        raise TypeError(f"out is {out.dtype}, but dtype asks for {np.dtype(dtype)}")
