"""Checks of the maps that users give. They are large, so each is walked in blocks."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._support.arrays import Array
from .._support.checks import number_array
from .ring_maps import ducc

UNSEEN = -1.6375e30
_BLOCK = 1 << 18


def is_car(values: Any) -> bool:
    return hasattr(values, "wcs")


def healpix_nside(shape: tuple[int, ...]) -> int | None:
    nside = math.isqrt(shape[0] // 12) if len(shape) == 1 else 0
    return nside if nside and 12 * nside**2 == shape[0] else None


def blocks(values: Array) -> Iterator[Array]:
    """Views that cover an array in C order, whatever its strides."""
    if values.size <= _BLOCK:
        yield values
    elif values[0].size > _BLOCK:
        for part in values:
            yield from blocks(part)
    else:
        step = _BLOCK // values[0].size
        yield from (values[start : start + step] for start in range(0, len(values), step))


def is_near(values: Array, marker: float) -> Array:
    """Files hold markers such as UNSEEN rounded to float32, or to a few digits."""
    return np.abs(values - np.float64(marker)) <= 1e-5 * abs(marker)


def finite_pixels(name: str, given: Any, unseen_is_zero: bool = True) -> Array:
    """The values in their own type, with masked pixels zero. A copy only if one had to change."""
    values = number_array(name, np.ma.filled(given, 0) if np.ma.isMaskedArray(given) else given)
    if values.dtype.kind != "f":
        return values
    ranges = np.array([(block.min(), block.max()) for block in blocks(values)], np.float64)
    if not np.isfinite(ranges).all():
        index = np.unravel_index(np.argmin(np.isfinite(values)), values.shape)
        cause = "NaN" if np.isnan(values[index]) else "inf"
        raise ValueError(
            f"{name} holds {cause} at index {', '.join(map(str, index))}: "
            "set its unobserved pixels to zero"
        )
    if unseen_is_zero and ranges.min() < 0.99 * UNSEEN:
        values = values.copy()
        for block in blocks(values):
            block[is_near(block, UNSEEN)] = 0
    return values


def in_ring_order(name: str, nested: Array) -> Array:
    """From NESTED order along the last axis."""
    nside = healpix_nside(nested.shape[-1:]) or 0
    if nside & (nside - 1):
        raise ValueError(f"{name} has nside {nside}, and NESTED order needs a power of two")
    base, ring = ducc().healpix.Healpix_Base(nside, "NEST"), np.empty_like(nested)
    for start in range(0, nested.shape[-1], _BLOCK):
        stop = min(start + _BLOCK, nested.shape[-1])
        ring[..., base.nest2ring(np.arange(start, stop))] = nested[..., start:stop]
    return ring
