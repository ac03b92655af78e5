"""The library's transform, for hosts that keep their own for whatever it refuses."""

from threej_backend import Rings, map_to_alm
from threej_backend._sphere.pixels import SMALL_MAP

from .arrays import Array
from .report import HandBack


def transform(
    maps: Array, lmax: int, spin: int, iterations: int, grid: tuple[Array, ...] | None
) -> Array:
    """`grid` is the arguments of `Rings`, or None for HEALPix as healpy has it."""
    if maps.size < SMALL_MAP:
        raise HandBack("the map is too small to gain")
    try:
        rings = Rings(*grid) if grid else None
        return map_to_alm(maps, lmax, spin=spin, iterations=iterations, rings=rings)
    except (ImportError, TypeError, ValueError) as error:
        raise HandBack(str(error)) from None
