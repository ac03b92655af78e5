"""Wick's theorem for the spectra of fields (a, b) with those of (c, d).

A spectrum is a mean over pairs of splits, Σ A_ij C(a_i, b_j), and the other has weights B_kl.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._support.arrays import Floats
from .mask_products import MaskProducts, Pair
from .parts import COMPONENTS, Observed, Part, Parts
from .term_sum import Term, TermSum

#: The kernel, by how many of a pairing's two spectra have polarisation on both sides.
_KINDS = ("TT", "TE", "EE")


class Measured(NamedTuple):
    """The spectra of two fields."""

    fields: Pair
    #: [split, split]
    weights: Floats
    #: Where each of them, such as ``"TE"``, lies along its side of the covariance.
    places: Sequence[tuple[int, str]]


class Blocks:
    """`spin_kernels` is as for `gaussian_covariance`."""

    def __init__(
        self,
        fields: Sequence[Observed],
        parts: Parts,
        products: MaskProducts,
        total: TermSum,
        spin_kernels: bool = True,
    ) -> None:
        self._fields, self._parts, self._products = fields, parts, products
        self._total, self._spin_kernels = total, spin_kernels
        norms = np.array([field.norms(total.lmax + 1) for field in fields])
        self._factors = np.divide(1, norms, np.zeros_like(norms), where=norms > 0)

    def add(self, rows: Measured, columns: Measured) -> None:
        (a, b), (c, d) = rows.fields, columns.fields
        for is_swapped, pairs in enumerate([((a, c), (b, d)), ((a, d), (b, c))]):
            weights = columns.weights.T if is_swapped else columns.weights
            for first in self._parts.between(pairs[0]):
                linked = rows.weights.T @ first.links @ weights
                for second in _weighted_sums(self._parts.between(pairs[1]), linked):
                    self._add_pairing(rows, columns, pairs, (first, second), bool(is_swapped))

    def _add_pairing(
        self,
        rows: Measured,
        columns: Measured,
        pairs: tuple[Pair, Pair],
        parts: tuple[Part, Part],
        is_swapped: bool,
    ) -> None:
        (first, second), wl = parts, None
        for (row, xy), (column, wz) in itertools.product(rows.places, columns.places):
            x, y = map(COMPONENTS.index, xy)
            w, z = map(COMPONENTS.index, wz[::-1] if is_swapped else wz)
            polarised = self._is_polarised(pairs[0], x, w) + self._is_polarised(pairs[1], y, z)
            products = {_KINDS[polarised]: (first.even[x, w], second.even[y, z])}
            if polarised == 2:
                products["EB"] = first.odd[x - 1, w - 1], second.odd[y - 1, z - 1]
            for kind, (left, right) in products.items():
                if left.any() and right.any():
                    if wl is None:
                        wl = self._products.spectrum(*pairs, (first.variance, second.variance))
                    factors = self._factor(rows.fields, xy), self._factor(columns.fields, wz)
                    self._total.add(wl, kind, Term(row, column, left, right), factors)

    def _is_polarised(self, pair: Pair, x: int, w: int) -> int:
        one, other = (self._fields[index] for index in pair)
        return int(self._spin_kernels and one.has_spin(x) and other.has_spin(w))

    def _factor(self, pair: Pair, name: str) -> Floats:
        x, y = map(COMPONENTS.index, name)
        return self._factors[pair[0], x] * self._factors[pair[1], y]


def _weighted_sums(parts: list[Part], weights: Floats) -> Iterator[Part]:
    """Parts with one variance map meet the same kernel, so they are added up first."""
    groups = {
        id(part.variance): [each for each in parts if each.variance is part.variance]
        for part in parts
    }
    for group in groups.values():
        shares = np.array([(weights * each.links).sum() for each in group])
        if shares.any():
            even = np.tensordot(shares, [each.even for each in group], 1)
            odd = np.tensordot(shares, [each.odd for each in group], 1)
            yield group[0]._replace(even=even, odd=odd)
