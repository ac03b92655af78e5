"""The kernels of the covariance between the spectra of fields (a, b) and (c, d)."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._sphere.spectra import cross_spectrum
from ._support.arrays import Array, Floats
from ._support.checks import matrix_shape, whole_number
from .binned import binned_kernel
from .kinds import KindLike
from .masks import (
    check_mask,
    mask_band_limit,
    same_mask,
    same_pixels,
    transform,
    warn_if_coarse,
)

#: The two ways to pair fields a, b with c, d: (ac, bd) and (ad, bc).
PAIRINGS = (((0, 2), (1, 3)), ((0, 3), (1, 2)))


def covariance_spectra(
    masks: Sequence[Any],
    lmax: int | tuple[int, int],
    *,
    l_cut: int | None = None,
    nest: bool = False,
    iterations: int = 3,
    threads: int | None = None,
) -> Floats:
    """The cross-spectra of the mask products (ac, bd) and (ad, bc), as far as a kernel needs them.

    Each distinct product is transformed once. The arguments are those of `covariance_kernel`.
    """
    if not hasattr(masks, "__len__") or len(masks) != 4:
        raise ValueError("masks must be a sequence of four masks, (a, b, c, d)")
    distinct, labels = _distinct_masks(list(masks), nest)
    rows, columns = matrix_shape(lmax)
    needed = rows + columns - 2
    wanted = needed if l_cut is None else min(needed, whole_number("l_cut", l_cut))
    limit = mask_band_limit(distinct[0])
    warn_if_coarse(min(max(rows, columns) - 1, wanted), limit)

    @functools.cache
    def product_alm(first: int, second: int) -> Array:
        # An iterated transform depends a little on where it stops, so l_cut must not move that.
        product = np.multiply(distinct[first], distinct[second], dtype=np.float64)
        return transform(product, min(needed, limit), iterations, threads)

    alms = [[product_alm(*sorted((labels[i], labels[j]))) for i, j in pair] for pair in PAIRINGS]
    return np.array(
        [cross_spectrum(pair[0], pair[1], min(needed, limit))[: wanted + 1] for pair in alms]
    )


def covariance_kernel(
    masks: Sequence[Any],
    lmax: int | tuple[int, int],
    kind: KindLike = "TT",
    *,
    l_cut: int | None = None,
    nest: bool = False,
    iterations: int = 3,
    **options: Any,
) -> Array:
    """Ξ[w_a w_c, w_b w_d] and Ξ[w_a w_d, w_b w_c], the two kernels of Cov(C̃^ab, C̃^cd).

    Parameters
    ----------
    masks
        (a, b, c, d): four HEALPix maps, or four CAR maps, on the same pixels.
    nest, iterations
        As for `mask_spectrum`.
    options
        Those of `binned_kernel`, so `rows` and `cols` give the kernels binned.

    Returns
    -------
    An array of shape ``(2, [kinds], rows, columns)``.
    """
    spectra = covariance_spectra(
        masks, lmax, l_cut=l_cut, nest=nest, iterations=iterations, threads=options.get("threads")
    )
    return binned_kernel(spectra, lmax, kind, **options)


def _distinct_masks(masks: list[Any], nest: bool) -> tuple[list[Any], list[int]]:
    """Return the different masks, and the index among them of each of the four."""
    distinct: list[Any] = []
    labels: list[int] = []
    for index, given in enumerate(masks):
        if earlier := [labels[i] for i in range(index) if masks[i] is given]:
            labels.append(earlier[0])
            continue
        mask = check_mask(f"masks[{index}]", given, nest)
        if distinct and not same_pixels(distinct[0], mask):
            raise ValueError(f"masks[{index}] is not on the same pixels as masks[0]")
        matches = (label for label, seen in enumerate(distinct) if same_mask(seen, mask))
        labels.append(next(matches, len(distinct)))
        if labels[-1] == len(distinct):
            distinct.append(mask)
    return distinct, labels
