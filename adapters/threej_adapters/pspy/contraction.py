"""Covariances that are binned first, so that the matrix over all spectra and l never exists.

Each block of pspy's unbinned covariance is a sum of terms u(l) Ξ(l,l') v(l'). With R for whatever
pspy then applies to one side, a term gives (R u) Ξ (R v)ᵀ, and one product with Ξ serves many.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Array, Floats
from .._common.report import HandBack

_CONVERTED_BYTES = 32 << 20


class Term(NamedTuple):
    """block[row, column] += left(l) kernel(l,l') right(l'), where None stands for ones."""

    row: int
    column: int
    kernel: Array
    left: Floats | None
    right: Floats | None


class Means:
    """R is the mean over each bin."""

    def __init__(self, low: Array, high: Array, size: int) -> None:
        self.count, self.size = len(low), size
        self._ranges = [slice(first - 2, last - 1) for first, last in zip(low, high, strict=True)]

    def times(self, matrix: Array, weights: Floats | None = None) -> Floats:
        """R diag(weights) matrix, reading the matrix once and copying none of it."""
        weights = np.ones(self.size) if weights is None else weights
        product = np.empty((self.count, matrix.shape[1]))
        for row, bin in zip(product, self._ranges, strict=True):
            np.matmul(weights[bin] / (bin.stop - bin.start), matrix[bin], out=row)
        return product


class Dense:
    """R is a block of the means times an inverse."""

    def __init__(self, values: Floats) -> None:
        self.values = values

    def times(self, matrix: Array, weights: Floats | None = None) -> Floats:
        left = self.values if weights is None else self.values * weights
        if matrix.dtype == np.float64:
            return left @ matrix
        step = 1 + _CONVERTED_BYTES // (8 * len(matrix))
        starts = range(0, matrix.shape[1], step)
        return np.hstack([left @ matrix[:, at : at + step].astype(np.float64) for at in starts])


#: For each spectrum that goes in: each spectrum that it reaches, with a sign and a block of R.
Side = list[list[tuple[int, int, Means | Dense]]]


def contracted(
    terms: Iterable[Term], count: int, means: Means,
    inverses: tuple[Sequence[Array], Sequence[Array]] | None, binned: bool,
) -> Floats:  # fmt: skip
    """The binned covariance of `count` spectra. Each side's `inverses` lie along a diagonal."""
    terms = list(terms)
    for term in terms:
        shapes = [each.shape for each in (term.left, term.right) if each is not None]
        if {*shapes, *((side,) for side in term.kernel.shape)} != {(means.size,)}:
            raise HandBack("its spectra and couplings differ in length")
    unit = means.count if binned else means.size
    for each in inverses or ():
        if sum(map(len, each)) != count * unit or any(
            matrix.shape != (len(matrix),) * 2 or len(matrix) % unit for matrix in each
        ):
            raise HandBack("its inverses do not have the shape that binned_mcm asks for")

    if inverses is None or binned:
        sides: list[Side] = [[[(index, 1, means)] for index in range(count)]] * 2
    else:
        sides = list(_decoupling_sides(inverses, means))
    result = np.zeros((count, means.count, count, means.count))
    _accumulate(result, [term for term in terms if _matters(term)], *sides)
    covariance = result.reshape(count * means.count, -1)
    if inverses is not None and binned:
        for view, each in zip((covariance, covariance.T), inverses, strict=True):
            for start, matrix in _along_the_diagonal(each):
                view[start : start + len(matrix)] = matrix @ view[start : start + len(matrix)]
    return covariance


def identity(array: Array) -> Hashable:
    """Equal for two views of the same memory."""
    return array.ctypes.data, array.shape, array.strides, array.dtype


def _matters(term: Term) -> bool:
    return all(each is None or each.any() for each in (term.left, term.right))


def _along_the_diagonal(matrices: Sequence[Array]) -> Iterator[tuple[int, Array]]:
    return zip(np.cumsum([0, *map(len, matrices)]), matrices, strict=False)


def _decoupling_sides(inverses: Iterable[Sequence[Array]], means: Means) -> Iterator[Side]:
    made: dict[Hashable, tuple[int, Dense] | None] = {}
    distinct: list[Dense] = []
    size = means.size
    for matrices in inverses:
        side: Side = [[] for _ in range(sum(map(len, matrices)) // size)]
        for start, matrix in _along_the_diagonal(matrices):
            for row, column in np.ndindex(len(matrix) // size, len(matrix) // size):
                block = matrix[row * size : (row + 1) * size, column * size : (column + 1) * size]
                if (key := identity(block)) not in made:
                    made[key] = _signed(means.times(block), distinct)
                if signed := made[key]:
                    side[start // size + column].append((start // size + row, *signed))
        yield side


def _signed(values: Floats, distinct: list[Dense]) -> tuple[int, Dense] | None:
    """The 16 blocks of a spin-2 inverse are zero, or one of two matrices up to a sign."""
    if not values.any():
        return None
    for sign in (1, -1):
        for block in distinct:
            if np.array_equal(block.values[0], sign * values[0]) and np.array_equal(
                block.values, sign * values
            ):
                return sign, block
    distinct.append(Dense(values))
    return 1, distinct[-1]


def _accumulate(result: Floats, terms: list[Term], rows: Side, columns: Side) -> None:
    """Each term meets its kernel on a side that has ones if it can, since many share those."""
    # Each use is where it goes, its sign, and the block and weights of the other side.
    uses: dict[Hashable, list[tuple[Floats, int, Any, Any]]] = defaultdict(list)
    products = {}
    for term in terms:
        for row, row_sign, row_block in rows[term.row]:
            for column, column_sign, column_block in columns[term.column]:
                target, kernel = result[row, :, column], term.kernel
                near, far = (row_block, term.left), (column_block, term.right)
                if term.right is None:
                    target, kernel, near, far = target.T, kernel.T, far, near
                weights = None if near[1] is None else near[1].tobytes()
                key = identity(kernel), id(near[0]), weights
                products[key] = kernel, *near
                uses[key].append((target, row_sign * column_sign, *far))
    for key, (kernel, block, near_weights) in products.items():
        half = block.times(kernel, near_weights).T
        for target, sign, far_block, far_weights in uses[key]:
            target += sign * far_block.times(half, far_weights).T
