"""Kernels of band-limited spectra, stored by diagonal."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._support.checks import whole_number
from .._support.progress import Report
from ._engine.devices import backend
from ._engine.layout import allocate
from ._engine.request import check_request
from .kinds import KindLike


def banded_kernel(
    wl: ArrayLike,
    lmax: int | tuple[int, int],
    kind: KindLike = "TT",
    *,
    l_cut: int,
    method: str = "auto",
    device: str = "cpu",
    threads: int | None = None,
    dtype: DTypeLike = np.float64,
    progress: bool | Report = False,
) -> Any:
    """A coupling kernel as a sparse matrix, for a smooth mask at a very large lmax.

    The mask's spectrum is dropped above `l_cut`, which leaves a band of that half-width.
    Time and memory grow with the band, not the square. The arguments are those of
    `coupling_kernel`, and `choose_l_cut` picks `l_cut` for a tolerance.

    Returns
    -------
    scipy.sparse.dia_array
        From l = 0 to `lmax`. For a batch or a sequence of kinds, an object array of them.

    Examples
    --------
    >>> banded_kernel([1.0, 0.5, 0.25], 1000, l_cut=1).offsets.tolist()
    [-1, 0, 1]
    """
    from scipy import sparse  # It would add a tenth of a second to every start-up.

    l_cut = whole_number("l_cut", l_cut)
    request = check_request(wl, lmax, kind, l_cut, method, device, threads, progress)
    rows, columns = request.shape
    band = min(l_cut, np.shape(wl)[-1] - 1)
    offsets = np.arange(-min(band, rows - 1), min(band, columns - 1) + 1)
    diagonals = allocate((*request.leading_shape, len(offsets), columns), dtype)
    backend(request).fill_banded(request, diagonals, int(-offsets[0]))

    kernels = np.empty(request.leading_shape, dtype=object)
    for index in np.ndindex(kernels.shape):
        kernels[index] = sparse.dia_array((diagonals[index], offsets), shape=request.shape)
    return kernels[()]
