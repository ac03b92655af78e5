"""NaMaster's narrow-kernel covariance, contracted as the kernels are made.

Each term is Ξ(l,l') (f(l) g(l') + g(l) f(l')) / 2, where f is a spectrum of field a1 with one of
the b fields, and g is one of a2 with the other.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Floats
from .bins import Bins
from .covariance_state import PAIRINGS, CovarianceState, families_for
from .fields import ROTATION, components
from .kernels import Kernels
from .state import WorkspaceState


class Spectra(NamedTuple):
    """Of a pair of fields, each at [component, component, l]."""

    plain: Floats
    #: What the odd kernel multiplies.
    turned: Floats


#: A workspace's kernels, and the spectra a1b1, a1b2, a2b1 and a2b2 that go with them.
Contribution = tuple[CovarianceState, Sequence[Spectra]]


def signal_spectra(
    cls: Sequence[Any], spins: Sequence[int], lmax: int, workspaces: Sequence[Any]
) -> list[Spectra]:
    """Check the four spectra and the two workspaces against the spins."""
    a1, a2, b1, b2 = map(components, spins)
    if [workspace.wsp.ncls for workspace in workspaces] != [a1 * a2, b1 * b2]:
        raise ValueError("Field spins do not match input workspaces")
    shapes = [(a1, b1), (a1, b2), (a2, b1), (a2, b2)]
    if [len(cl) for cl in cls] != [rows * columns for rows, columns in shapes]:
        raise ValueError("Field spins do not match input power spectrum shapes")
    if min(lengths := tuple(len(cl[0]) for cl in cls)) <= lmax:
        raise ValueError(f"Input C_ls have a weird length. Expected {lmax + 1}, but got {lengths}.")
    if (needed := max(workspace.wsp.bin.ell_max for workspace in workspaces)) > lmax:
        raise RuntimeError(
            f"Coupling coefficients only computed up to l={lmax}, but you require lmax={needed}. "
            "Recompute this workspace with a larger lmax"
        )
    spectra = []
    for cl, shape in zip(cls, shapes, strict=True):
        plain = np.asarray(cl, dtype=np.float64)[:, : lmax + 1].reshape(*shape, -1)
        turned = plain
        if shape == (2, 2):
            turned = np.einsum("ij,jkl->ikl", ROTATION, plain)
            turned += np.einsum("ijl,jk->ikl", plain, ROTATION)
        spectra.append(Spectra(plain, turned))
    return spectra


def noise_spectra(like: Spectra) -> Spectra:
    """A catalogue's shot noise is white, and its size is in the kernel."""
    rows, columns, size = like.plain.shape
    plain = np.eye(rows, columns) * (rows == columns)
    turned = ROTATION if (rows, columns) == (2, 2) else plain
    return Spectra(plain[:, :, None] * np.ones(size), turned[:, :, None] * np.ones(size))


def coupled_covariance(contributions: list[Contribution], spins: Sequence[int]) -> Floats:
    size = contributions[0][0].lmax + 1
    covariance = _zeros(size, size, spins)
    for kernels, f, g, target in _terms(contributions, spins, covariance):
        (kernel,) = kernels.contract()
        for x, w, y, z in np.ndindex(*f.shape[:2], *g.shape[:2]):
            if f[x, w].any() and g[y, z].any():
                product = np.outer(f[x, w] / 2, g[y, z])
                product += np.outer(g[y, z], f[x, w] / 2)
                product *= kernel
                target[x, w, :, y, z] += product
    return covariance.reshape(size * covariance.shape[1] * covariance.shape[2], -1)


def decoupled_covariance(
    contributions: list[Contribution], spins: Sequence[int], wa: Any, wb: Any
) -> Floats:
    lmax = contributions[0][0].lmax
    bins_a, inverse_a = _estimator(wa)
    bins_b, inverse_b = (bins_a, inverse_a) if wb is wa else _estimator(wb)
    rows, cols = bins_a.average(lmax), bins_b.average(lmax)
    same_bins = rows.shape == cols.shape and (rows != cols).nnz == 0
    covariance = _zeros(bins_a.n_bands, bins_b.n_bands, spins)
    for kernels, f, g, target in _terms(contributions, spins, covariance):
        direct = _contract(kernels, rows, f, cols, g)
        crossed = direct if same_bins else _contract(kernels, cols, f, rows, g)
        target += (direct + crossed.swapaxes(2, 5)) / 2
    return inverse_a @ covariance.reshape(len(inverse_a), len(inverse_b)) @ inverse_b.T


def _zeros(rows: int, columns: int, spins: Sequence[int]) -> Floats:
    a1, a2, b1, b2 = map(components, spins)
    return np.zeros((rows, a1, a2, columns, b1, b2))


def _terms(
    contributions: list[Contribution], spins: Sequence[int], covariance: Floats
) -> Iterator[tuple[Kernels, Floats, Floats, Floats]]:
    """Each kernel, f, g, and the covariance viewed as [f's two axes, row, g's two axes, column]."""
    for state, (a1b1, a1b2, a2b1, a2b2) in contributions:
        sides = (a1b1, a2b2, (1, 4, 0, 2, 5, 3)), (a1b2, a2b1, (1, 5, 0, 2, 4, 3))
        for pairing, (f, g, axes) in zip(PAIRINGS, sides, strict=True):
            for family in families_for(spins, pairing) if getattr(state, f"has_{pairing}") else ():
                if (family, pairing) not in state.kernels:
                    raise RuntimeError(f"The coupling coefficients {family} have not been computed")
                left, right = (-f.turned, g.turned) if family == "22M" else (f.plain, g.plain)
                if left.any() and right.any():
                    yield state.kernels[family, pairing], left, right, covariance.transpose(axes)


def _contract(kernels: Kernels, rows: Any, f: Floats, cols: Any, g: Floats) -> Floats:
    left, right = (
        sparse.vstack([bins.multiply(cl) for cl in cls.reshape(-1, cls.shape[-1])], format="csr")
        for bins, cls in ((rows, f), (cols, g))
    )
    (sums,) = kernels.contract(left, right)
    return sums.reshape(*f.shape[:2], rows.shape[0], *g.shape[:2], cols.shape[0])


def _estimator(workspace: Any) -> tuple[Bins, Floats]:
    """The bins and the inverse binned matrix of one of our workspaces, or of the host's."""
    if isinstance(workspace.wsp, WorkspaceState):
        return workspace.wsp.bins, workspace.wsp.factors.inverse()
    # The host hides its matrix, but decoupling a flat bandpower gives a column of the inverse.
    bins, ncls = Bins.from_struct(workspace.wsp.bin), workspace.wsp.ncls
    flat = np.linalg.solve((bins.spread() @ bins.average().T).toarray(), bins.spread().toarray())
    columns = [workspace.decouple_cell(np.outer(unit, cl)) for cl in flat for unit in np.eye(ncls)]
    return bins, np.transpose([column.T.ravel() for column in columns])
