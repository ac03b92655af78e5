"""Which noise enters the covariance of two means over cross-spectra, and with what weight.

The spectrum of a and b is Σ A_ij C^(a_i b_j), over the splits i of a and j of b, and that of c
and d has B_kl. Two maps have noise in common only if they were given the same `Noise`.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._support.arrays import Array, Floats, blocks
from ..._support.checks import number_array
from ..._support.foreign import Map
from ...sphere._grids.pixels import in_ring_order, is_car
from ...sphere.masks import on_pixels_of
from ..noise import Noise
from .mask_products import PAIRINGS, MaskProducts, Pair

Splits = list[Noise | None]
#: For each of a pairing's two pairs: None for the sky, or the noise's component, "t" or "p".
Sources = tuple[str | None, str | None]


class NoiseTerms:
    """`noise` is the argument of `gaussian_covariance`."""

    def __init__(self, noise: Any, products: MaskProducts, nest: bool) -> None:
        self._fields, self._products, self._nest = _checked_fields(noise), products, nest
        a, b, c, d = self._fields
        self._estimators = _cross_weights(a, b), _cross_weights(c, d)
        self._checked: dict[tuple[int, tuple[int, ...]], Array] = {}
        self._distinct: list[Array] = []

    def spectrum(self, pairing: int, sources: Sources) -> Floats | None:
        """The W_l of the kernel for these sources, or None if they add nothing."""
        pairs, (first, second) = PAIRINGS[pairing], self._estimators
        links = [self._links(*each) for each in zip(pairs, sources, strict=True)]
        weights: dict[tuple[int, int], float] = defaultdict(float)
        variances = {}
        for one, one_link in links[0]:
            for other, other_link in links[1]:
                linked = one_link @ (second.T if pairing else second) @ other_link.T
                if weight := float((first * linked).sum()):
                    weights[id(one), id(other)] += weight
                    variances[id(one), id(other)] = one, other
        terms = [weights[key] * self._products.spectrum(*pairs, variances[key]) for key in weights]
        return np.sum(terms, axis=0) if terms else None

    def _links(self, pair: Pair, component: str | None) -> list[tuple[Array | None, Floats]]:
        """Each variance map, and which splits of the two fields have that noise in common."""
        one, other = (self._fields[index] for index in pair)
        if component is None:  # Every split sees the same sky.
            return [(None, np.ones((len(one), len(other))))]
        return [
            (self._variance(noise, component, pair), np.outer(_is(noise, one), _is(noise, other)))
            for noise in one
            if noise is not None and noise in other
        ]

    def _variance(self, noise: Noise, component: str, pair: Pair) -> Array:
        given, name = getattr(noise, component), f"the variance {component} of noise[{pair[0]}]"
        if given is None:
            raise ValueError(f"these spectra need {name}: give one, or 0 if there is none")
        key = id(given), self._products.label(pair)
        if key not in self._checked:
            masks = [self._products.masks[index] for index in pair]
            values = _checked_variance(name, given, masks, self._nest)
            equal = (seen for seen in self._distinct if np.array_equal(seen, values, True))
            self._checked[key] = next(equal, values)
            self._distinct += [values] * (self._checked[key] is values)
        return self._checked[key]


def _is(noise: Noise, splits: Splits) -> list[float]:
    return [float(each is noise) for each in splits]


def _checked_fields(noise: Any) -> list[Splits]:
    if noise is None or isinstance(noise, Noise):
        noise = [noise] * 4
    if not isinstance(noise, Sequence) or len(noise) != 4:
        raise TypeError("noise must be one Noise, or an entry for each of the fields (a, b, c, d)")
    fields: list[Splits] = []
    for index, given in enumerate(noise):
        splits = list(given) if isinstance(given, list | tuple) else [given]
        if given is not None and not (splits and all(isinstance(each, Noise) for each in splits)):
            raise TypeError(
                f"noise[{index}] must be None, a Noise, or a list with a Noise for each split"
            )
        if len(set(map(id, splits))) < len(splits):
            raise ValueError(
                f"noise[{index}] holds one Noise twice, and splits are independent: "
                "make a Noise for each, which may have the same variance maps"
            )
        fields.append(splits)
    return fields


def _cross_weights(first: Splits, second: Splits) -> Floats:
    """Equal for every two splits with no noise in common. Two single maps are always crossed."""
    used = np.array([[one is None or one is not other for other in second] for one in first])
    return used / used.sum() if used.size > 1 else np.ones((1, 1))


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
