"""The binned matrix, factorised as GSL has it in NaMaster's files."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..arrays import Array, Floats


class Factors(NamedTuple):
    """matrix[order] = L @ U, with L below the diagonal of `lu` and U on and above it."""

    lu: Floats
    order: Array

    def solve(self, right: Floats) -> Floats:
        if not self.lu.diagonal().all():
            raise RuntimeError(
                "the binned coupling matrix is singular: the masks do not overlap, "
                "or a band lies wholly below the spin or beyond the beam"
            )
        options = {"check_finite": False}
        lower = linalg.solve_triangular(
            self.lu, right[self.order], lower=True, unit_diagonal=True, **options
        )
        return linalg.solve_triangular(self.lu, lower, **options)

    def inverse(self) -> Floats:
        return self.solve(np.eye(len(self.lu)))


def factorise(matrix: Floats) -> Factors:
    # Unlike lu_factor, this is silent about a singular matrix, which can still couple spectra.
    lu, swaps, _ = linalg.lapack.dgetrf(matrix)
    order = np.arange(len(matrix))
    for row, other in enumerate(swaps):
        order[row], order[other] = order[other], order[row]
    return Factors(np.ascontiguousarray(lu), order)
