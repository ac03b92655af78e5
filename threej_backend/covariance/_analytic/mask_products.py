"""Spectra of four masks and of their products, with each different map transformed once."""

from collections.abc import Hashable, Sequence

import numpy as np

from ..._support.arrays import Array, Floats, blocks
from ..._support.checks import matrix_shape, whole_number
from ..._support.foreign import Map
from ...sphere._alm import cross_spectrum
from ...sphere.masks import (
    check_mask,
    mask_band_limit,
    on_pixels_of,
    pixel_areas,
    same_mask,
    transform,
    warn_if_coarse,
)

#: Two of the fields (a, b, c, d), by index.
Pair = tuple[int, int]
#: The two ways to pair fields a, b with c, d: (ac, bd) and (ad, bc).
PAIRINGS: tuple[tuple[Pair, Pair], ...] = (((0, 2), (1, 3)), ((0, 3), (1, 2)))


class MaskProducts:
    """The arguments are those of `covariance_kernel`."""

    def __init__(
        self, masks: Sequence[Map], lmax: int | tuple[int, int], l_cut: int | None,
        nest: bool, iterations: int, pixel_sum: bool, threads: int | None,
    ) -> None:  # fmt: skip
        if not hasattr(masks, "__len__") or len(masks) != 4:
            raise ValueError("masks must be a sequence of four masks, (a, b, c, d)")
        self._distinct, self._labels = _distinct_masks(list(masks), nest)
        self.masks = [self._distinct[label] for label in self._labels]
        rows, columns = matrix_shape(lmax)
        self._needed = needed = rows + columns - 2
        self._wanted = needed if l_cut is None else min(needed, whole_number("l_cut", l_cut))
        limit = needed if pixel_sum else mask_band_limit(self.masks[0])
        self._lmax = min(max(rows, columns) - 1, self._wanted)
        self._is_coarse = self._lmax > limit
        # An iterated transform depends a little on where it stops, so l_cut must not move that.
        self._reach = min(needed, limit)
        self._iterations, self._threads = 0 if pixel_sum else iterations, threads
        self._alms: dict[Hashable, Array] = {}
        self._means: dict[Hashable, float] = {}
        self._spectra: dict[Hashable, Floats] = {}

    def spectrum(
        self, first: Sequence[int], second: Sequence[int], variances: Sequence[Map] = (None, None)
    ) -> Floats:
        """Of the masks `first` multiplied together, with `second`. Either may have a variance."""
        alms = [self._alm(*each) for each in zip((first, second), variances, strict=True)]
        key = frozenset(map(id, alms))
        if key not in self._spectra:
            reach = self._reach if any(each is None for each in variances) else self._needed
            self._spectra[key] = cross_spectrum(alms[0], alms[1], min(reach, self._wanted))
            if self._is_coarse:
                self._is_coarse = not warn_if_coarse(self._spectra[key], self._lmax, self._lmax)
        return self._spectra[key]

    def mean(self, pair: Pair) -> float:
        """Of the two masks' product, over the whole sky."""
        if (key := self.label(pair)) not in self._means:
            self._means[key] = self._mean(*(np.asarray(self.masks[index]) for index in pair))
        return self._means[key]

    def _mean(self, first: Array, second: Array) -> float:
        areas = np.broadcast_to(pixel_areas(self.masks[0]), first.shape)
        parts = zip(*map(blocks, (first, second, areas)), strict=True)
        return float(sum((one * (other * area)).sum() for one, other, area in parts) / (4 * np.pi))

    def label(self, pair: Sequence[int]) -> tuple[int, ...]:
        """Equal for equal products."""
        return tuple(sorted(self._labels[index] for index in pair))

    def _alm(self, fields: Sequence[int], variance: Map) -> Array:
        key = self.label(fields), id(variance)
        if key not in self._alms:
            product, *others = (self._distinct[label] for label in key[0])
            for other in others:
                product = np.multiply(product, other, dtype=np.float64)
            how = self._reach, self._iterations
            if variance is not None:
                np.multiply(product, variance, out=product, where=product != 0)
                product *= pixel_areas(self.masks[0])
                # The noise is white in the pixels, so its coupling is a plain sum over them.
                how = self._needed, 0
            self._alms[key] = transform(product, *how, self._threads)
        return self._alms[key]


def _distinct_masks(masks: list[Map], nest: bool) -> tuple[list[Map], list[int]]:
    """Return the different masks, and the index among them of each of the four."""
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
