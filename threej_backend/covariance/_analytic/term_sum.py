"""Sums terms left(l) Ξ(l,l') right(l'), making each different kernel as few times as it can."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..._support.arrays import Floats
from ..._support.foreign import Sparse
from ..._support.progress import part, reporter
from ...coupling._engine.layout import allocate
from ...coupling._engine.weights import sparse_weights
from ...coupling.binned import KernelOptions, binned_kernel

_ROWS_AT_ONCE = 64


class Term(NamedTuple):
    """covariance[row, l, column, l'] += left(l) Ξ(l,l') right(l')."""

    row: int
    column: int
    left: Floats
    right: Floats


class TermSum:
    """`counts` are the numbers of spectra on the two sides."""

    def __init__(self, counts: tuple[int, int], size: int, rows: Sparse, cols: Sparse) -> None:
        self._lmax, self._is_unbinned = size - 1, rows is None and cols is None
        self._sides = sparse_weights("rows", rows, size), sparse_weights("cols", cols, size)
        heights = [side.shape[0] for side in self._sides]
        #: Whether the rows and the columns have the same weights.
        self.is_square = heights[0] == heights[1] and (self._sides[0] != self._sides[1]).nnz == 0
        self._covariance = allocate((counts[0], heights[0], counts[1], heights[1]))
        self._groups: dict[tuple[bytes, str, int], list[Term]] = defaultdict(list)

    def add(
        self, wl: Floats, kind: str, product: Term, symmetrise: str, factors: tuple[Floats, Floats]
    ) -> None:
        """`factors` multiply the term's rows and its columns."""
        row, column, first, second = product
        # Terms of one form have few distinct sides, so they share a contraction well.
        sides = [(0, first, second), (0, second, first)]
        if symmetrise == "mean":
            ones = np.ones_like(first)
            sides += [(1, first * second, ones), (2, ones, first * second)]
        for form, left, right in sides:
            key = wl.tobytes(), kind, 0 if self._is_unbinned else form
            self._groups[key].append(
                Term(row, column, left / len(sides) * factors[0], right * factors[1])
            )

    def total(self, options: KernelOptions) -> Floats:
        add = self._add_unbinned if self._is_unbinned else self._add_binned
        report, count = reporter(options.get("progress", False), "covariance"), len(self._groups)
        for k, ((wl, kind, _), terms) in enumerate(self._groups.items()):
            own = part(report, k / count, (k + 1) / count)
            add(terms, np.frombuffer(wl), kind, options | {"progress": own})
        return self._covariance

    def _add_unbinned(
        self, terms: list[Term], wl: Floats, kind: str, options: KernelOptions
    ) -> None:
        kernel = binned_kernel(wl, self._lmax, kind, **options)
        for row, column, left, right in terms:
            for start in range(0, len(kernel), _ROWS_AT_ONCE):
                at = slice(start, start + _ROWS_AT_ONCE)
                self._covariance[row, at, column] += np.outer(left[at], right) * kernel[at]

    def _add_binned(self, terms: list[Term], wl: Floats, kind: str, options: KernelOptions) -> None:
        rows, lefts = _fold(self._sides[0], [term.left for term in terms])
        cols, rights = _fold(self._sides[1], [term.right for term in terms])
        sums = binned_kernel(wl, self._lmax, kind, rows=rows, cols=cols, **options)
        sums = sums.reshape(max(lefts) + 1, self._sides[0].shape[0], max(rights) + 1, -1)
        for term, left, right in zip(terms, lefts, rights, strict=True):
            self._covariance[term.row, :, term.column] += sums[left, :, right]


def _fold(weights: Sparse, spectra: list[Floats]) -> tuple[Sparse, list[int]]:
    """Stack the weights times each distinct spectrum, and say where each spectrum went."""
    from scipy import sparse

    distinct = {spectrum.tobytes(): spectrum for spectrum in spectra}
    stacked = sparse.vstack([weights.multiply(spectrum) for spectrum in distinct.values()])
    return stacked, [list(distinct).index(spectrum.tobytes()) for spectrum in spectra]
