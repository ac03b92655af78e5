"""The library's transform, for hosts that keep their own for whatever it refuses."""

from typing import Any

from threej_backend import Rings, map_to_alm

from .arrays import Array
from .report import HandBack

# Below about nside 200 the library iterates as the hosts do, so its checks would be a loss.
# Q and U both count, so a spin field is served from about nside 140.
_LEAST_VALUES = 12 * 200**2


def transform(maps: Any, lmax: int, spin: int, iterations: int, grid: Any) -> Array:
    """`grid` is the arguments of `Rings`, or None for HEALPix as healpy has it."""
    if maps.size < _LEAST_VALUES:
        raise HandBack("the map is too small to gain")
    try:
        rings = grid and Rings(*grid)
        return map_to_alm(maps, lmax, spin=spin, iterations=iterations, rings=rings)
    except (ImportError, TypeError, ValueError) as error:
        raise HandBack(str(error)) from None
