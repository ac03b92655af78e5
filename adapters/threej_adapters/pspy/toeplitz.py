"""pspy's Toeplitz approximation, on the lower triangle of a matrix in C order."""

import numpy as np

from .._common import notices, settings
from .._common.arrays import Floats

_BLOCK = 128


def extrapolate(result: Floats, computed: Floats, l_toep: int, l_exact: int | None = None) -> None:
    """result(l2,l1) = r(l2 − l1) √(Ξ(l1,l1) Ξ(l2,l2)), with the correlation r taken at `l_toep`.

    Distances too long for that column take r at `l_exact`, or without it are left alone.
    """
    count = len(computed) - 2
    if not 2 <= l_toep < len(computed):
        raise ValueError(f"l_toep must be from 2 to {len(computed) - 1}, not {l_toep}")
    if settings.exact:
        for row in range(count):
            result[row, : row + 1] = computed[row, : row + 1]
        return
    correlation = np.zeros(count)
    if (computed.diagonal()[:count] < 0).any():  # The Fortran says nothing.
        notices.warn(
            "the coupling has a negative diagonal, as when two windows barely overlap, so its "
            "Toeplitz approximation holds NaN: leave out l_toep, or use install(exact=True)",
            notices.HostFaultWarning,
        )
    with np.errstate(invalid="ignore", divide="ignore"):
        scale = np.sqrt(computed.diagonal()[:count])
        for l in (l_exact, l_toep):
            if l is not None and 2 <= l < len(computed):
                at = l - 2
                norm = scale[at] * scale[at:]
                # The Fortran gives 0/0 for windows that do not overlap.
                correlation[: count - at] = np.where(norm == 0, 0, computed[at:count, at] / norm)
        for row in range(count):
            first = 0 if l_exact is not None else max(row - (count + 1 - l_toep), 0)
            scales = scale[first : row + 1] * scale[row]
            result[row, first : row + 1] = correlation[row - first :: -1] * scales


def mirror(matrix: Floats) -> None:
    """Copy the lower triangle onto the upper, in blocks that stay in the cache."""
    for top in range(0, len(matrix), _BLOCK):
        rows, below = slice(top, top + _BLOCK), slice(top + _BLOCK, None)
        square = matrix[rows, rows]
        np.copyto(square, square.T.copy(), where=~np.tri(len(square), dtype=bool))
        matrix[rows, below] = matrix[below, rows].T
