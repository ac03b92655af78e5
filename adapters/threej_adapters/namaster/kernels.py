"""A stack of kernels, either made as it is needed or held in memory."""

import functools
from collections.abc import Hashable, Sequence
from typing import NamedTuple, Protocol

import threej_backend
from threej_backend import Kind, cache

from .._common import settings
from .._common.arrays import Floats, Sparse
from .toeplitz import Toeplitz, approximate

#: The two pairs of each pairing, as indices into the fields (a1, a2, b1, b2).
PAIRINGS = {"1122": ((0, 2), (1, 3)), "1221": ((0, 3), (1, 2))}
#: NaMaster takes these spin-2 kernels for every spin but 0.
FAMILIES = {"00": Kind(0, 0), "02": Kind(0, 2), "22P": Kind(2, 2), "22M": Kind(2, 2, "odd")}


class Recipe(NamedTuple):
    """All that one kernel is made from."""

    wl: Floats
    kind: Kind
    toeplitz: Toeplitz | None


class Kernels(Protocol):
    @property
    def recipes(self) -> list[Recipe] | None:
        """None if no spectrum describes them."""

    @property
    def contents(self) -> Sequence[object]:
        """Arrays and plain values that are equal only for equal kernels."""

    def contract(self, rows: Sparse = None, cols: Sparse = None) -> Sequence[Floats] | Floats:
        """rows @ kernel @ cols.T for each kernel. None leaves a side whole. Do not write to it."""

    def kept(self) -> "Kernels":
        """The same, held in the cache if they are not held already."""


class Held:
    """Matrices that were read from a file, given by the user, approximated or cached."""

    recipes = None

    def __init__(self, matrices: Sequence[Floats] | Floats) -> None:
        self._matrices = matrices

    @property
    def contents(self) -> list[Floats]:
        return list(self._matrices)

    def contract(self, rows: Sparse = None, cols: Sparse = None) -> list[Floats]:
        matrices = list(self._matrices)
        if rows is not None:
            matrices = [rows @ matrix for matrix in matrices]
        if cols is not None:
            matrices = [(cols @ matrix.T).T for matrix in matrices]
        return matrices

    def kept(self) -> "Held":
        return self


class Streamed:
    """Holds only the mask spectrum, unless Toeplitz's approximation needs the matrices."""

    _toeplitz: Toeplitz | None = None  # Pickles from version 0.1 lack it.

    def __init__(
        self, wl: Floats, lmax: int, kinds: Sequence[Kind], toeplitz: Toeplitz | None = None
    ) -> None:
        self._wl, self._lmax, self._kinds, self._toeplitz = wl, lmax, list(kinds), toeplitz

    @property
    def recipes(self) -> list[Recipe]:
        return [Recipe(self._wl, kind, self._toeplitz) for kind in self._kinds]

    @property
    def contents(self) -> tuple[object, ...]:
        return self._wl, self._lmax, self._kinds, self._toeplitz

    def contract(self, rows: Sparse = None, cols: Sparse = None) -> Sequence[Floats] | Floats:
        return (
            self._approximated.contract(rows, cols) if self._toeplitz else self._exact(rows, cols)
        )

    def kept(self) -> Held:
        return self._approximated if self._toeplitz else Held(cache.fetch(self._key, self._exact))

    def _exact(self, rows: Sparse = None, cols: Sparse = None) -> Floats:
        return threej_backend.binned_kernel(
            self._wl, self._lmax, self._kinds, rows=rows, cols=cols, device=settings.device
        )

    @functools.cached_property
    def _key(self) -> Hashable:
        return cache.key(*self.contents, "kernels")

    @functools.cached_property
    def _approximated(self) -> Held:
        assert self._toeplitz
        matrices = self._exact()
        for matrix in matrices:
            approximate(matrix, self._toeplitz)
        return Held(matrices)


def one_for_each(recipes: Sequence[Recipe], lmax: int) -> list[Streamed]:
    """Equal recipes share theirs."""
    shared: dict[Hashable, Streamed] = {}
    return [
        shared.setdefault((wl.tobytes(), kind, toeplitz), Streamed(wl, lmax, [kind], toeplitz))
        for wl, kind, toeplitz in recipes
    ]
