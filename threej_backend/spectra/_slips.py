"""The usual slips in giving a map and a mask, as far as a sample of their pixels shows them."""

import itertools

import numpy as np

from .._support.arrays import Array, Floats
from .._support.foreign import Map
from .._support.notices import warn
from ..sphere._grids.order import evident_order
from ..sphere._grids.pixels import healpix_nside, is_car
from ..sphere._grids.ring_maps import ducc

_SAMPLE = 10_000
#: How many times more power each of the four lowest modes may hold than each of the next twelve.
_MOST_IN_THE_LOWEST = 100


def warn_if_swapped(name: str, values: Array, mask: Map) -> None:
    sample = sample_of(mask.size, _SAMPLE)
    values, weights = (np.asarray(each).flat[sample].astype(float) for each in (values, mask))

    def has_a_plateau(pixels: Array) -> bool:
        return min((pixels == 0).mean(), (pixels == pixels.max()).mean()) > 0.02

    is_negative = -weights[weights < 0].sum() > 0.1 * weights[weights > 0].sum()
    is_like_a_mask = values.min() == 0 and has_a_plateau(values) and not (weights == 0).any()
    if is_negative or (is_like_a_mask and np.ptp(weights)):
        warn(
            f"the mask of {name} {'is largely negative' if is_negative else 'looks like a sky'}, "
            "as if map and mask were swapped. Unlike in NaMaster, the order is Field(maps, mask)"
        )


def warn_if_misordered(name: str, maps: Map, mask: Map, nest: bool) -> None:
    """Both are as the user gave them."""
    taken, other = ("NESTED", "RING") if nest else ("RING", "NESTED")
    for what, given in () if is_car(mask) else (("mask", mask), ("map", maps)):
        pixels = np.asanyarray(given[0] if np.ndim(given[0]) else given)
        if evident_order(pixels) == other.lower():
            warn(
                f"the {what} of {name!r} looks {other}, and is taken as {taken}: pass "
                f"nest={not nest}, and give the map and the mask in the same order"
            )
            return


def dipole_power(values: Array, mask: Map) -> float:
    """The mean square of the monopole and dipole inside the mask, or 0 if they do not stand out.

    Any sky seems to have them on a patch, so they are compared with the next smoothest modes.
    """
    pixels = sample_of(mask.size, 10 * _SAMPLE)
    pixels = pixels[np.asarray(mask).flat[pixels] > 0]
    pixels = pixels[:: 1 + len(pixels) // _SAMPLE]
    if len(pixels) < 100:
        return 0.0
    axes = directions(mask, pixels).T
    roots = np.sqrt(np.asarray(mask).flat[pixels], dtype=float)
    factors = itertools.combinations_with_replacement([np.ones(len(pixels)), *axes], 3)
    cubics = np.transpose([x * y * z * roots for x, y, z in factors])
    target = roots * values.flat[pixels]
    lowest, all_16 = (
        np.sum((modes @ np.linalg.lstsq(modes, target, rcond=1e-10)[0]) ** 2)
        for modes in (cubics[:, :4], cubics)
    )
    stands_out = lowest / 4 > _MOST_IN_THE_LOWEST * (all_16 - lowest) / 12
    return float(lowest / (roots**2).sum()) if stands_out else 0.0


def sample_of(size: int, most: int) -> Array:
    return np.random.default_rng(0).integers(size, size=most) if size > most else np.arange(size)


def directions(mask: Map, pixels: Array) -> Floats:
    """[pixel, axis]: their unit vectors, in a frame that may be turned about the pole."""
    if not is_car(mask):
        return ducc().healpix.Healpix_Base(healpix_nside(mask.shape), "RING").pix2vec(pixels)
    dec, ra = mask.pix2sky(np.unravel_index(pixels, mask.shape))
    ra = ra + 1  # ducc0 cannot place a direction a hair below longitude zero.
    return np.transpose([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
