"""Bin weights, in the form that the sinks read."""

from typing import NamedTuple

import numpy as np

from ..._support.arrays import Floats, Integers
from ..._support.checks import finite_array
from ..._support.foreign import Sparse
from .sweeps import side_factors


class Weights(NamedTuple):
    """Multipole l adds values[k] to bin bins[k], for starts[l] ≤ k < starts[l+1].

    Bins are sorted by their first multipole, so a range of multipoles meets a short range of bins.
    """

    starts: Integers
    bins: Integers
    values: Floats
    #: The user's index of each bin.
    order: Integers

    def bin_range(self, l0: int, l1: int) -> tuple[int, int]:
        """The range of the bins that l0 ≤ l < l1 adds to."""
        met = self.bins[self.starts[l0] : self.starts[l1]]
        return (int(met.min()), int(met.max()) + 1) if len(met) else (0, 0)


class Binning(NamedTuple):
    rows: Weights
    columns: Weights

    def purified(self, power: int, shape: tuple[int, int]) -> "Binning":
        if power == 0:
            return self
        scaled = []
        for side, factors in zip(self, side_factors(power, shape, False), strict=True):
            by_entry = np.repeat(factors[: max(shape)], np.diff(side.starts))
            scaled.append(side._replace(values=side.values * by_entry))
        return Binning(*scaled)


def sparse_weights(name: str, weights: Sparse, size: int) -> Sparse:
    """Check dense or sparse weights of shape (n, size). None is the identity."""
    from scipy import sparse

    if weights is None:
        weights = sparse.eye_array(size)
    elif not sparse.issparse(weights):
        weights = finite_array(name, weights)
    if weights.ndim != 2 or weights.shape[1] != size or weights.shape[0] == 0:
        raise ValueError(f"{name} has shape {weights.shape}, and must be (n, lmax+1) = (n, {size})")
    matrix = sparse.csc_array(weights, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if matrix.dtype.kind == "c":
        raise TypeError(f"{name} is complex, and must be real")
    if not np.isfinite(matrix.data).all():
        raise ValueError(f"{name} holds NaN or inf")
    return matrix


def check_weights(name: str, weights: Sparse, size: int, padded_size: int) -> Weights:
    matrix = sparse_weights(name, weights, size)
    first_entry = np.full(matrix.shape[0], matrix.nnz)
    np.minimum.at(first_entry, matrix.indices, np.arange(matrix.nnz))
    order = np.argsort(first_entry, kind="stable")
    starts = np.pad(matrix.indptr.astype(np.int64), (0, padded_size - size), mode="edge")
    return Weights(starts, np.argsort(order)[matrix.indices], matrix.data.astype(float), order)
