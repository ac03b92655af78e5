"""Ξ(l,l') (f(l) g(l') + g(l) f(l')) / 2, which each term of NaMaster's covariance is."""

import numpy as np

from ..._common.arrays import Array, Floats, Sparse
from ..kernels import Kernels

_ROWS_AT_ONCE = 32


def add_unbinned(target: Floats, kernel: Floats, f: Floats, g: Floats) -> None:
    if f.any() and g.any():
        left, right = np.column_stack([f / 2, g]), np.array([g, f / 2])
        for start in range(0, len(kernel), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            target[rows] += (left[rows] @ right) * kernel[rows]


class BinnedTerms:
    """The terms between two sets of bins. Those that are equal, as pairings often are, cost one."""

    def __init__(self, rows: Sparse, cols: Sparse) -> None:
        self._rows, self._cols = rows, cols
        self._same_bins = rows.shape == cols.shape and (rows != cols).nnz == 0
        self._made: dict[tuple[Kernels, bytes, bytes], Floats] = {}

    def __call__(self, kernels: Kernels, f: Floats, g: Floats) -> Floats:
        """For each spectrum of `f` with each of `g`, at [f, row, g, column]."""
        (f, f_index), (g, g_index) = _distinct(f), _distinct(g)
        key = kernels, f.tobytes(), g.tobytes()
        if key not in self._made:
            direct = _contract(kernels, self._rows, f, self._cols, g)
            if self._same_bins and kernels.recipes:  # One that a user edited may not be symmetric.
                crossed = direct.swapaxes(1, 3)
            else:
                crossed = _contract(kernels, self._rows, g, self._cols, f).swapaxes(0, 2)
            self._made[key] = (direct + crossed) / 2
        return self._made[key][f_index][:, :, g_index]


def _distinct(spectra: Floats) -> tuple[Floats, Array]:
    firsts = {cl.tobytes(): cl for cl in spectra}
    return np.array([*firsts.values()]), np.array([[*firsts].index(cl.tobytes()) for cl in spectra])


def _contract(kernels: Kernels, rows: Sparse, f: Floats, cols: Sparse, g: Floats) -> Floats:
    (sums,) = kernels.contract(_weighted(rows, f), _weighted(cols, g))
    return sums.reshape(len(f), rows.shape[0], len(g), cols.shape[0])


def _weighted(bins: Sparse, spectra: Floats) -> Sparse:
    """The rows of `bins` times each spectrum in turn."""
    from scipy import sparse

    count, entries = len(spectra), bins.indptr[-1]
    starts = np.append(np.add.outer(entries * np.arange(count), bins.indptr[:-1]), count * entries)
    values = (spectra[:, bins.indices] * bins.data).ravel()
    shape = count * bins.shape[0], bins.shape[1]
    return sparse.csr_array((values, np.tile(bins.indices, count), starts), shape=shape)
