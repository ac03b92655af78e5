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


def check_out(out: Output, shape: tuple[int, ...], dtype: DTypeLike) -> None:
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be a NumPy array, not {type(out).__name__}")
    check_out_format(out.shape, out.dtype, shape, dtype)
    if not out.flags.writeable:
        raise ValueError("out is read-only")
    if not out.flags.aligned:
        raise ValueError("out is not aligned to the size of its elements")


def check_out_format(
    out_shape: tuple[int, ...], out_dtype: np.dtype[Any], shape: tuple[int, ...], dtype: DTypeLike
) -> None:
    if out_shape != shape:
        raise ValueError(f"out has shape {out_shape}, and the result has shape {shape}")
    if out_dtype not in _STORAGE_TYPES:
        raise TypeError(f"out must be native float64 or float32, not {out_dtype}")
    # float64 is the default, so it cannot be told from a dtype that was not given.
    if storage_type(dtype) not in (out_dtype, np.float64):
        raise TypeError(f"out is {out_dtype}, but dtype asks for {np.dtype(dtype)}")
