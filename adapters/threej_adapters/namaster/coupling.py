"""NaMaster's unbinned matrix, as a few kernels and the blocks that each of them fills.

The matrix is interleaved: reshaped to (l, spectrum, l', spectrum'), it is
Σ kernel[l, l'] · columns[l'] · block[spectrum, spectrum'].
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Floats, Sparse
from .kernels import Held, Kernels, Recipe

_CHUNK_BYTES = 4 << 20


class Part(NamedTuple):
    kernels: Kernels
    #: One for each kernel.
    blocks: Floats


class Coupling(NamedTuple):
    parts: list[Part]
    columns: Floats
    ncls: int

    @staticmethod
    def of(parts: list[Part], lmax: int) -> "Coupling":
        """From kernels that lack the factor 2l + 1."""
        return Coupling(parts, 2.0 * np.arange(lmax + 1) + 1, parts[0].blocks.shape[-1])

    def described(self) -> list[tuple[Recipe, Floats]] | None:
        """Each kernel's recipe and block, if they all have one."""
        if not all(part.kernels.recipes for part in self.parts):
            return None
        pairs = (zip(kernels.recipes or (), blocks, strict=True) for kernels, blocks in self.parts)
        return list(itertools.chain(*pairs))

    def terms(self, rows: Sparse = None, cols: Sparse = None) -> list[tuple[Floats, Floats]]:
        """Each contracted kernel, without the factor `columns`, and its block."""
        return [
            pair
            for kernels, blocks in self.parts
            for pair in zip(kernels.contract(rows, cols), blocks, strict=True)
        ]

    def apply(self, cl: Floats) -> Floats:
        coupled, weighted = np.zeros(cl.shape), cl * self.columns
        for kernels, blocks in self.parts:
            for sums, block in zip(kernels.contract(None, weighted), blocks, strict=True):
                coupled += block @ sums.T
        return coupled

    def matrix(self) -> Floats:
        side = self.ncls * len(self.columns)
        matrix, terms = np.zeros((side, side)), self.terms()
        for rows in _row_chunks(len(self.columns), self.ncls):
            self._add_rows(matrix[self.ncls * rows.start : self.ncls * rows.stop], terms, rows)
        return matrix

    def matrix_rows(self) -> Iterator[Floats]:
        """The matrix, a few rows at a time."""
        terms = self.terms()
        for rows in _row_chunks(len(self.columns), self.ncls):
            chunk = np.zeros((self.ncls * (rows.stop - rows.start), self.ncls * len(self.columns)))
            self._add_rows(chunk, terms, rows)
            yield chunk

    def _add_rows(self, chunk: Floats, terms: list[tuple[Floats, Floats]], rows: slice) -> None:
        for kernel, block in terms:
            values = kernel[rows] * self.columns
            for i, j in np.argwhere(block):
                chunk[i :: self.ncls, j :: self.ncls] += block[i, j] * values


def compress(matrix: Any, size: int, ncls: int) -> Coupling:
    """Keep the blocks of a matrix that differ by more than a sign, reading a few rows at a time.

    A plain spin-2 matrix has 2 such blocks among its 16.
    """
    # Each group is a kernel and the signs of its blocks, all equal so far. The first is all zero.
    groups: list[tuple[Floats | None, Floats]] = [(None, np.ones((ncls, ncls)))]
    for rows in _row_chunks(size, ncls):
        chunk = np.asarray(matrix[ncls * rows.start : ncls * rows.stop], dtype=np.float64)
        groups = [
            part
            for kernel, signs in groups
            for part in _split(kernel, signs, chunk, rows, size)
        ]  # fmt: skip
    parts = [Part(Held([kernel]), signs[None]) for kernel, signs in groups if kernel is not None]
    return Coupling(parts, np.ones(size), ncls)


def _split(
    kernel: Floats | None, signs: Floats, chunk: Floats, rows: slice, size: int
) -> list[tuple[Floats | None, Floats]]:
    """Store a group's next rows, and part it where its blocks now differ."""
    zero = np.zeros_like(signs)
    parted: list[tuple[Floats, Floats]] = []
    for i, j in np.argwhere(signs):
        values = chunk[i :: len(signs), j :: len(signs)] * signs[i, j]
        if kernel is None and not values.any():
            zero[i, j] = 1.0
            continue
        for stored, its_signs in parted:
            if np.array_equal(stored[rows], values):
                its_signs[i, j] = signs[i, j]
                break
            if kernel is None and np.array_equal(stored[rows], -values):
                its_signs[i, j] = -1.0
                break
        else:
            stored = (
                np.zeros((size, size)) if kernel is None else kernel.copy() if parted else kernel
            )
            stored[rows] = values
            parted.append((stored, np.zeros_like(signs)))
            parted[-1][1][i, j] = signs[i, j]
    return [*parted, (None, zero)] if zero.any() else [*parted]


def _row_chunks(size: int, ncls: int) -> Iterator[slice]:
    step = 1 + _CHUNK_BYTES // (8 * ncls * ncls * size)
    return (slice(start, min(start + step, size)) for start in range(0, size, step))
