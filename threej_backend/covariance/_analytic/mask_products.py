"""Spectra of masks and of their products, with each different map transformed once."""

from collections.abc import Hashable, Sequence

import numpy as np

from ..._support.arrays import Array, Floats, blocks
from ..._support.checks import matrix_shape, number_array, whole_number
from ..._support.foreign import Map
from ...sphere._alm import cross_spectrum, lmax_of
from ...sphere._grids.pixels import in_ring_order, is_car
from ...sphere.masks import (
    check_mask,
    mask_band_limit,
    on_pixels_of,
    pixel_areas,
    pixel_sum,
    same_mask,
    transform,
    warn_if_coarse,
)
from ...sphere.transforms import map_to_alm

#: Two fields, by index.
Pair = tuple[int, int]
#: The two ways to pair fields a, b with c, d: (ac, bd) and (ad, bc).
PAIRINGS: tuple[tuple[Pair, Pair], ...] = (((0, 2), (1, 3)), ((0, 3), (1, 2)))


class MaskProducts:
    """The arguments are those of `covariance_kernel`, but there may be any number of masks.

    Single masks reach far enough to couple `lmax` with `lmax_sky`. If it `is_lean`, products are
    held in single precision and bypass the cache.
    """

    def __init__(
        self,
        masks: Sequence[Map],
        lmax: int | tuple[int, int],
        l_cut: int | None = None,
        nest: bool = False,
        iterations: int = 0,
        pixel_sum: bool = True,
        threads: int | None = None,
        lmax_sky: int = 0,
        is_lean: bool = False,
    ) -> None:
        self._distinct, self._labels = _distinct_masks(list(masks), nest)
        self.masks = [self._distinct[label] for label in self._labels]
        rows, columns = matrix_shape(lmax)
        self._needed = rows + columns - 2
        self._furthest = max(self._needed, rows - 1 + lmax_sky)
        self._l_cut = self._furthest if l_cut is None else whole_number("l_cut", l_cut)
        self._limit = self._furthest if pixel_sum else mask_band_limit(self.masks[0])
        self._lmax = min(max(rows, columns) - 1, self._l_cut)
        self._is_coarse = self._lmax > self._limit
        self._iterations, self._threads = 0 if pixel_sum else iterations, threads
        self._nest, self._is_lean = nest, is_lean
        self._has_equal_points = pixel_sum and not is_car(self.masks[0])
        self._alms: dict[Hashable, tuple[Array, float]] = {}
        self._means: dict[Hashable, float] = {}
        self._spectra: dict[Hashable, Floats] = {}
        self._variances: list[Array] = []

    def spectrum(
        self, first: Sequence[int], second: Sequence[int], variances: Sequence[Map] = (None, None)
    ) -> Floats:
        """Of the masks `first` multiplied together, with `second`.

        Either may have one of the maps of `variance`, whose root then multiplies each of its masks.
        """
        (one, size), (other, other_size) = map(self._alm, (first, second), variances)
        key = frozenset((id(one), id(other)))
        if key not in self._spectra:
            reach = min(lmax_of("", one), lmax_of("", other), self._l_cut)
            self._spectra[key] = size * other_size * cross_spectrum(one, other, reach)
            if self._is_coarse:
                self._is_coarse = not warn_if_coarse(self._spectra[key], self._lmax, self._lmax)
        return self._spectra[key]

    def mean(self, pair: Pair, variance: Map = None) -> float:
        """Of the two masks' product, over the whole sky."""
        if (key := (self.label(pair), id(variance))) not in self._means:
            product = np.asarray(self._product(pair, variance))
            self._means[key] = pixel_sum(self.masks[0], product) / (4 * np.pi)
        return self._means[key]

    def label(self, pair: Sequence[int]) -> tuple[int, ...]:
        """Equal for equal products."""
        return tuple(sorted(self._labels[index] for index in pair))

    def variance(self, given: Map, part: str, pair: Pair) -> tuple[Array | None, float]:
        """A noise's variance, as a map that is one object for equal maps, and a factor on it."""
        name = f"the variance {part} of noise[{pair[0]}]"
        if given is None:
            raise ValueError(f"these spectra need {name}: give one, or 0 if there is none")
        values = _checked_variance(name, given, [self.masks[index] for index in pair], self._nest)
        if values.size == 1 and self._has_equal_points:
            return None, values.item() * pixel_areas(self.masks[0]).item()
        values, factor = (np.ones(1), values.item()) if values.size == 1 else (values, 1.0)
        for seen in self._variances:
            if np.array_equal(seen, values, equal_nan=True):
                return seen, factor
        self._variances.append(values)
        return values, factor

    def _product(self, fields: Sequence[int], variance: Map) -> Map:
        product, *others = (self._distinct[label] for label in self.label(fields))
        for other in others:
            product = np.multiply(product, other, dtype=np.float64)
        if variance is None:
            return product
        levels = np.where(np.asarray(product) != 0, variance, 0) * pixel_areas(self.masks[0])
        return product * (levels if others else np.sqrt(levels))

    def _alm(self, fields: Sequence[int], variance: Map) -> tuple[Array, float]:
        """The coefficients, and what they must be multiplied by."""
        key = self.label(fields), id(variance)
        if key not in self._alms:
            product = self._product(fields, variance)
            reach = self._needed if len(fields) > 1 else self._furthest
            # An iterated transform depends a little on where it stops, so l_cut must not move that.
            how = min(reach, self._limit), self._iterations
            if variance is not None:  # Noise is white in the pixels, so a plain sum couples it.
                how = reach, 0
            if self._is_lean and len(fields) > 1:
                alm = map_to_alm(product, reach, iterations=0, threads=self._threads)
                size = abs(alm[0]) or 1.0
                self._alms[key] = (alm / size).astype(np.complex64), size
            else:
                self._alms[key] = transform(product, *how, self._threads), 1.0
        return self._alms[key]


def four_masks(masks: Sequence[Map]) -> Sequence[Map]:
    if not hasattr(masks, "__len__") or len(masks) != 4:
        raise ValueError("masks must be a sequence of four masks, (a, b, c, d)")
    return masks


def _distinct_masks(masks: list[Map], nest: bool) -> tuple[list[Map], list[int]]:
    """Return the different masks, and the index among them of each of those given."""
    distinct: list[Map] = []
    labels: list[int] = []
    for index, given in enumerate(masks):
        if earlier := [labels[i] for i in range(index) if masks[i] is given]:
            labels.append(earlier[0])
            continue
        mask = check_mask(f"masks[{index}]", given, nest)
        if distinct and (mask := on_pixels_of(distinct[0], mask)) is None:
            raise ValueError(f"masks[{index}] is not on the same pixels as masks[0]")
        matches = (label for label, seen in enumerate(distinct) if same_mask(seen, mask))
        labels.append(next(matches, len(distinct)))
        if labels[-1] == len(distinct):
            distinct.append(mask)
    return distinct, labels


def _checked_variance(name: str, given: Map, masks: list[Map], nest: bool) -> Array:
    if is_car(given) and (given := on_pixels_of(masks[0], given)) is None:
        raise ValueError(f"{name} is not on the same pixels as the masks")
    values = number_array(name, given if np.ndim(given) else [given], masked=np.nan)
    if np.ndim(given):
        if values.shape != masks[0].shape:
            raise ValueError(f"{name} is not on the same pixels as the masks")
        values = in_ring_order(name, values) if nest and not is_car(masks[0]) else values
    arrays = np.broadcast_to(values, masks[0].shape), *map(np.asarray, masks)
    for block, one, other in zip(*map(blocks, arrays), strict=True):
        bad = block[(one != 0) & (other != 0) & ~(np.isfinite(block) & (block >= 0))]
        if bad.size:
            raise ValueError(f"{name} holds {bad[0]:g} at a pixel that the masks keep")
    return values
