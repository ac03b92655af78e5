"""Sums terms left(l) Ξ(l,l') right(l'), making each different kernel as few times as it can."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._support.arrays import Floats, times_each
from ..._support.foreign import Sparse
from ..._support.progress import part, reporter
from ...coupling._engine.layout import allocate
from ...coupling._engine.weights import sparse_weights
from ...coupling.binned import binned_kernel

_ROWS_AT_ONCE = 64
_MOST_SUMS = 30_000_000


class Term(NamedTuple):
    """covariance[row, l, column, l'] += left(l) Ξ(l,l') right(l')."""

    row: int
    column: int
    left: Floats
    right: Floats


class TermSum:
    """`counts` are the numbers of spectra on the two sides. See `gaussian_covariance`."""

    def __init__(
        self,
        counts: Sequence[int],
        size: int,
        rows: Sparse,
        cols: Sparse,
        symmetrise: str = "cross",
    ) -> None:
        self.lmax, self._symmetrise = size - 1, symmetrise
        self._is_unbinned = rows is None and cols is None
        self._sides = sparse_weights("rows", rows, size), sparse_weights("cols", cols, size)
        heights = [side.shape[0] for side in self._sides]
        #: Whether the rows and the columns have the same weights.
        self.is_square = heights[0] == heights[1] and (self._sides[0] != self._sides[1]).nnz == 0
        self._covariance = allocate((counts[0], heights[0], counts[1], heights[1]))
        self._groups: dict[tuple[bytes, str, int], list[Term]] = defaultdict(list)
        self._distinct: dict[bytes, Floats] = {}

    def add(self, wl: Floats, kind: str, product: Term, factors: tuple[Floats, Floats]) -> None:
        """`factors` multiply the term's rows and its columns."""
        row, column, first, second = product
        # Terms of one form have few distinct sides, so they share a contraction well.
        sides = [(0, first, second), (0, second, first)]
        if self._symmetrise == "mean":
            ones = np.ones_like(first)
            sides += [(1, first * second, ones), (2, ones, first * second)]
        for form, left, right in sides:
            key = wl.tobytes(), kind, 0 if self._is_unbinned else form
            left, right = self._once(left / len(sides) * factors[0]), self._once(right * factors[1])
            self._groups[key].append(Term(row, column, left, right))

    def total(self, options: dict[str, Any]) -> Floats:
        add = self._add_unbinned if self._is_unbinned else self._add_binned
        report, count = reporter(options.get("progress", False), "covariance"), len(self._groups)
        for k, ((wl, kind, _), terms) in enumerate(self._groups.items()):
            own = part(report, k / count, (k + 1) / count)
            add(terms, np.frombuffer(wl), kind, options | {"progress": own})
        return self._covariance

    def _once(self, spectrum: Floats) -> Floats:
        """The same object for equal spectra, of which many fields have far fewer than terms."""
        return self._distinct.setdefault(spectrum.tobytes(), spectrum)

    def _add_unbinned(
        self, terms: list[Term], wl: Floats, kind: str, options: dict[str, Any]
    ) -> None:
        kernel = binned_kernel(wl, self.lmax, kind, **options)
        for row, column, left, right in terms:
            for start in range(0, len(kernel), _ROWS_AT_ONCE):
                at = slice(start, start + _ROWS_AT_ONCE)
                self._covariance[row, at, column] += np.outer(left[at], right) * kernel[at]

    def _add_binned(
        self, terms: list[Term], wl: Floats, kind: str, options: dict[str, Any]
    ) -> None:
        rows, lefts = _fold(self._sides[0], [term.left for term in terms])
        cols, rights = _fold(self._sides[1], [term.right for term in terms])
        if rows.shape[0] * cols.shape[0] > _MOST_SUMS and max(lefts):
            for half in range(2):
                chosen = [term for term, left in zip(terms, lefts, strict=True) if left % 2 == half]
                self._add_binned(chosen, wl, kind, options | {"progress": False})
            return
        sums = binned_kernel(wl, self.lmax, kind, rows=rows, cols=cols, **options)
        sums = sums.reshape(max(lefts) + 1, self._sides[0].shape[0], max(rights) + 1, -1)
        for term, left, right in zip(terms, lefts, rights, strict=True):
            self._covariance[term.row, :, term.column] += sums[left, :, right]


def _fold(weights: Sparse, spectra: list[Floats]) -> tuple[Sparse, list[int]]:
    """Stack the weights times each distinct spectrum, and say where each spectrum went."""
    distinct = {id(spectrum): spectrum for spectrum in spectra}
    stacked = times_each(weights.tocsr(), np.array(list(distinct.values())))
    places = {key: place for place, key in enumerate(distinct)}
    return stacked, [places[id(spectrum)] for spectrum in spectra]
