"""Inverses of coupling matrices, accurate from the left, which is how pspy applies them."""

import numpy as np
from scipy.linalg import lapack

from threej_backend import ConditionWarning, Factorisation

from .._common.arrays import Floats
from .toeplitz import mirror

#: Beyond this, pivoting is worth its time.
_WORST_FOR_CHOLESKY = 1e7


class Inverter:
    """Inverts equal matrices once, and keeps the worst condition number for one warning."""

    def __init__(self) -> None:
        self._done: list[tuple[Floats, Floats]] = []
        self._condition = 1.0

    def __call__(self, matrix: Floats, is_symmetric: bool = False) -> Floats:
        """Do not write to the result."""
        for seen, inverse in self._done:
            if np.array_equal(seen[-1], matrix[-1]) and np.array_equal(seen, matrix):
                return inverse
        inverse, condition = (is_symmetric and _by_cholesky(matrix)) or _by_lu(matrix)
        self._done.append((matrix, inverse))
        self._condition = max(self._condition, condition)
        return inverse

    def warn(self, remedy: str) -> None:
        ConditionWarning.check(self._condition, remedy)


def _by_lu(matrix: Floats) -> tuple[Floats, float]:
    if not np.isfinite(matrix).all():  # A Toeplitz approximation that failed, and has said so.
        return np.full_like(matrix, np.nan), 1.0
    factors = Factorisation(matrix)
    return factors.inverse(), factors.condition


def _by_cholesky(matrix: Floats) -> tuple[Floats, float] | None:
    """Or None, if the matrix is not safely positive definite."""
    if not (matrix.diagonal() > 0).all():
        return None
    scale = matrix.diagonal() ** -0.5
    scaled = matrix * scale
    scaled *= scale[:, None]
    norm = lapack.dlange("1", scaled.T)
    factor, failure = lapack.dpotrf(scaled.T, overwrite_a=True, clean=False)
    reciprocal = 0.0 if failure else lapack.dpocon(factor, norm)[0]
    if not reciprocal * _WORST_FOR_CHOLESKY > 1:
        return None
    inverse = lapack.dpotri(factor, overwrite_c=True)[0].T
    mirror(inverse)
    inverse *= scale
    inverse *= scale[:, None]
    return inverse, 1 / reciprocal
