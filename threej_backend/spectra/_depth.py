"""How white noise that was not stated varies over the sky. Spectra alone cannot show that."""

import math

import numpy as np

from .._support.arrays import Array, Floats, blocks
from .._support.foreign import Map
from ..sphere._grids.ring_maps import ducc
from ..sphere.masks import pixel_areas
from ._slips import directions, sample_of

_MOST_SAMPLES, _PER_CELL = 200_000, 150
#: Below this scatter from cell to cell, even noise gives nearly the same errors.
_LEAST_SCATTER = 0.17
_MOST_CONTRAST = 5


def uneven_variance(maps: Array, mask: Map) -> Floats | None:
    """The variance in each pixel, over that of the deepest part, or None if that is not needed.

    It comes from the steps between neighbours, to which a sky adds about as much everywhere.
    """
    pixels = sample_of(mask.size - 2, _MOST_SAMPLES)
    trio = np.asarray(mask).flat[pixels + np.c_[0:3]].astype(float)
    pixels, trio = pixels[(trio > 0).all(axis=0)], trio[:, (trio > 0).all(axis=0)]
    if len(pixels) < 4 * _PER_CELL:
        return None
    values = np.array([each.flat[pixels + np.c_[0:3]] for each in maps], float)
    areas = np.broadcast_to(pixel_areas(mask), mask.shape)
    slopes, bends = ((np.diff(values, n, axis=1)[:, 0] ** 2).mean(axis=0) for n in (1, 2))
    weights = (trio.min(axis=0) / trio.max()) ** 2  # A faint neighbour may be very noisy.
    if not weights @ bends / 6 > 0.8 * weights @ slopes / 2:  # The steps are not those of noise.
        return None

    share = np.count_nonzero(mask) / mask.size * areas.sum() / (4 * np.pi)
    grid = ducc().healpix.Healpix_Base(
        math.ceil((len(pixels) / share / _PER_CELL / 12) ** 0.5), "RING"
    )
    cells, powers = grid.vec2pix(directions(mask, pixels)), bends / 6 * areas.flat[pixels]
    totals, sums, squares = (
        np.bincount(cells, each, grid.npix()).astype(float)
        for each in (weights, weights * powers, weights**2)
    )
    mean, divisors = sums.sum() / totals.sum(), np.maximum(totals, 1e-100)
    offsets, chance = sums / divisors / mean - 1, 3 / len(maps) * squares / divisors**2
    scatter = np.average(offsets**2 - chance, weights=totals)
    if scatter < max(_LEAST_SCATTER**2, np.average(chance, weights=totals)):
        return None
    # Chance would make the noise look more uneven than it is.
    levels = mean * offsets * np.sqrt(scatter / (scatter + chance)) * (squares > 0)
    levels = (levels - np.quantile(levels[cells], 0.05)).clip(0)
    every = [grid.vec2pix(directions(mask, part)) for part in blocks(np.arange(mask.size))]
    cell_of = np.concatenate(every).reshape(mask.shape)
    # What faint pixels showed says nothing of far brighter ones in their cell.
    brightest = _MOST_CONTRAST * trio.max() * np.sqrt(squares / divisors)
    return levels[cell_of] * (np.asarray(mask) <= brightest[cell_of]) / areas
