"""Stands in for pspy's Fortran module ``mcm_compute``. Argument names are f2py's."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Array, Floats
from .._common.seams import Routines
from . import toeplitz
from .bins import bin_sums, flattening
from .kernels import (
    PURE_KINDS,
    SPIN_KINDS,
    TT,
    Wanted,
    elements,
    fill_triangles,
    fill_whole,
    output,
    wanted,
    with_axes,
)


def spin_requests(spectra: list[Array], pure: bool) -> list[Wanted]:
    """The five kernels of the spectra 00, 02, 20 and 22. The first one's length holds for all."""
    return wanted([*spectra, spectra[3]], PURE_KINDS if pure else SPIN_KINDS)


class McmCompute(Routines):
    """The same routines, filling the same elements of their last array in place."""

    path = "pspy._mcm_fortran.mcm_compute"

    def calc_coupling_elem_spin0(self, wcl: Array, l1: int, l2: int, elem: Any) -> None:
        (value,) = elements(wanted([wcl], [TT]), l1, l2)
        if isinstance(elem, np.ndarray):  # f2py takes a plain float too, and cannot change it.
            elem[...] = value

    def calc_coupling_elem_spin0and2(
        self, wcl_00: Array, wcl_02: Array, wcl_20: Array, wcl_22: Array,
        l1: int, l2: int, elems: Floats,
    ) -> None:  # fmt: skip
        requests = spin_requests([wcl_00, wcl_02, wcl_20, wcl_22], pure=False)
        output("elems", elems, 5)[:] = elements(requests, l1, l2)

    def calc_coupling_elem_spin0and2_pure(
        self, wcl_00: Array, wcl_02: Array, wcl_20: Array, wcl_22: Array,
        l1: int, l2: int, elems: Floats,
    ) -> None:  # fmt: skip
        requests = spin_requests([wcl_00, wcl_02, wcl_20, wcl_22], pure=True)
        output("elems", elems, 5)[:] = elements(requests, l1, l2)

    def calc_coupling_spin0(
        self, wcl: Array, l_exact: int, l_band: int, l_toeplitz: int, coupling: Floats
    ) -> None:
        matrices = output("coupling", coupling, None, None)[None]
        fill_triangles(wanted([wcl], [TT]), matrices, l_exact, l_band, l_toeplitz)

    def calc_coupling_spin0and2(
        self, wcl_00: Array, wcl_02: Array, wcl_20: Array, wcl_22: Array,
        l_exact: int, l_band: int, l_toeplitz: int, coupling: Floats,
    ) -> None:  # fmt: skip
        requests = spin_requests([wcl_00, wcl_02, wcl_20, wcl_22], pure=False)
        matrices = output("coupling", coupling, None, None, 5)
        fill_triangles(requests, matrices, l_exact, l_band, l_toeplitz)

    def calc_mcm_spin0and2_pure(
        self, wcl_00: Array, wcl_02: Array, wcl_20: Array, wcl_22: Array, coupling_array: Floats
    ) -> None:
        requests = spin_requests([wcl_00, wcl_02, wcl_20, wcl_22], pure=True)
        fill_whole(requests, output("coupling_array", coupling_array, None, None, 5))

    def toepliz_array_fortran(
        self, toepliz_array: Floats, coupling_array: ArrayLike, l_toep: int
    ) -> None:
        computed = with_axes(2, coupling_array)
        result = output("toepliz_array", toepliz_array, *computed.shape)
        toeplitz.extrapolate(result, computed.T, int(l_toep))

    def toepliz_array_fortran2(
        self, toepliz_array: Floats, coupling_array: ArrayLike, l_toep: int, l_exact: int
    ) -> None:
        computed = with_axes(2, coupling_array)
        result = output("toepliz_array", toepliz_array, *computed.shape)
        toeplitz.extrapolate(result, computed.T, int(l_toep), int(l_exact))

    def fill_upper(self, mat: Floats) -> None:
        toeplitz.mirror(output("mat", mat, None, None))

    def bin_mcm(
        self, mcm: ArrayLike, binlo: Array, binhi: Array, binsize: Array, mbb: Floats, dodl: int
    ) -> None:
        binned = output("mbb", mbb, None, None)
        low, high, sizes = (
            with_axes(1, each, int)[: len(binned)] for each in (binlo, binhi, binsize)
        )
        sums = _summed_rows(mcm, low, high, dodl)
        binned[...] = sums @ bin_sums(low, high, sums.shape[1]).T / sizes[:, None]

    def binning_matrix(
        self, mcm: ArrayLike, binlo: Array, binhi: Array, binsize: Array, bbl: Floats, dodl: int
    ) -> None:
        low, high, sizes = (with_axes(1, each, int) for each in (binlo, binhi, binsize))
        sums = _summed_rows(mcm, low, high, dodl)[:, :-2]
        filled = output("bbl", bbl, *np.shape(bbl)[:2])[: len(sums), : sums.shape[1]]
        filled += sums  # The Fortran adds to what is there, and then divides the lot.
        filled /= sizes[:, None]


def _summed_rows(mcm: ArrayLike, low: Array, high: Array, dodl: int) -> Floats:
    matrix = with_axes(2, mcm).T
    rows, columns = (flattening(count, dodl == 1) for count in matrix.shape)
    return bin_sums(low, high, len(rows)).multiply(rows).tocsr() @ matrix / columns
