"""Kernels contracted with weights as they are made, so that the matrix is never stored."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._support.arrays import Array
from .._support.checks import known_options, matrix_shape, whole_number
from .._support.foreign import Output, Sparse
from .._support.progress import Report
from .._support.resources import require_memory
from ._engine.devices import make
from ._engine.request import check_request
from ._engine.weights import Binning, check_weights
from .bins import bin_weights
from .kinds import KindLike

#: What every function that is built on `binned_kernel` hands on to it.
KERNEL_OPTIONS = ("method", "device", "threads", "progress")


def binned_kernel(
    wl: ArrayLike,
    lmax: int | tuple[int, int],
    kind: KindLike = "TT",
    *,
    rows: Sparse = None,
    cols: Sparse = None,
    l_cut: int | None = None,
    method: str = "auto",
    device: str = "cpu",
    threads: int | None = None,
    dtype: DTypeLike = np.float64,
    out: Output = None,
    progress: bool | Report = False,
) -> Array:
    """A coupling kernel in bins, made without ever storing the whole matrix.

    It equals ``rows @ coupling_kernel(...) @ cols.T``, and needs memory only for the result.

    Parameters
    ----------
    rows, cols
        Dense or sparse weights of shape ``(n, lmax+1)``, or None to leave that side unbinned.
        `bin_weights` makes them from bin edges. The other arguments are those of `coupling_kernel`.

    Returns
    -------
    numpy.ndarray
        Of shape ``(*batch, [kinds], len(rows), len(cols))``.

    Examples
    --------
    One row of weights gives the pseudo-spectrum K @ C with no matrix:

    >>> l = np.arange(4)
    >>> cl = np.array([4.0, 3.0, 2.0, 1.0])
    >>> binned_kernel([4 * np.pi], 3, cols=[(2 * l + 1) * cl])[:, 0].round(12)
    array([4., 3., 2., 1.])
    """
    request = check_request(wl, lmax, kind, l_cut, method, device, threads, progress)
    if rows is None and cols is None:
        return make(request, dtype, out)
    size = max(request.shape)
    binning = Binning(
        check_weights("rows", rows, request.shape[0], size),
        check_weights("cols", cols, request.shape[1], size),
    )
    return make(request, dtype, out, binning)


def block_averaged_kernel(
    wl: ArrayLike, lmax: int | tuple[int, int], kind: KindLike = "TT", *, block: int, **options: Any
) -> Array:
    """A coupling kernel averaged over squares of `block` × `block` multipoles, from l = 0.

    The last block of each side may be short. The options are those of `binned_kernel`.

    Examples
    --------
    >>> block_averaged_kernel([1.0, 0.5], 11, block=5).shape
    (3, 3)
    """
    block = whole_number("block", block, minimum=1)
    known_options("block_averaged_kernel", options, *KERNEL_OPTIONS, "l_cut", "dtype", "out")
    shape = matrix_shape(lmax)
    if options.get("out") is None:
        require_memory(4 * (shape[0] // block) * (shape[1] // block), "use larger blocks")
    rows, cols = (bin_weights(np.append(np.arange(0, size, block), size)) for size in shape)
    return binned_kernel(wl, lmax, kind, rows=rows, cols=cols, **options)
