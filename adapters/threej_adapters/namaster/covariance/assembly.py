"""NaMaster's narrow-kernel covariance, contracted as the kernels are made.

Each term is Ξ(l,l') (f(l) g(l') + g(l) f(l')) / 2, where f is a spectrum of field a1 with one of
the b fields, and g is one of a2 with the other.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._common import notices, settings
from ..._common.arrays import Floats, require_finite
from ..bins import Bins
from ..kernels import Kernels
from ..workspace.fields import ROTATION, components
from ..workspace.state import WorkspaceState
from .state import PAIRINGS, CovarianceState, families_for
from .symmetric_terms import BinnedTerms, add_unbinned


class Spectra(NamedTuple):
    """Of a pair of fields, each at [component, component, l]."""

    plain: Floats
    #: What the odd kernel multiplies.
    turned: Floats
    #: What `turned` should have been multiplied by. NaMaster also negates the product of two.
    correction: float


#: A workspace's kernels, and the spectra a1b1, a1b2, a2b1 and a2b2 that go with them.
Contribution = tuple[CovarianceState, Sequence[Spectra]]


def signal_spectra(
    cls: Sequence[Any], spins: Sequence[int], lmax: int, workspaces: Sequence[Any],
    coupled: bool,
) -> list[Spectra]:  # fmt: skip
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
    checked = checked_spectra(cls, lmax, [] if coupled else [each.wsp.bin for each in workspaces])
    for cl, shape in zip(checked, shapes, strict=True):
        plain = cl.reshape(*shape, -1)
        turned = plain
        if shape == (2, 2):
            turned = np.einsum("ij,jkl->ikl", ROTATION, plain)
            turned += np.einsum("ijl,jk->ikl", plain, ROTATION)
        spectra.append(Spectra(plain, turned, 0.5))
    return spectra


def checked_spectra(cls: Sequence[Any], lmax: int, bins: Sequence[Any]) -> list[Floats]:
    """Up to lmax. They may be infinite where none of the host's `bins` reaches, as at l = 0."""
    spectra = [np.asarray(cl, dtype=np.float64)[:, : lmax + 1] for cl in cls]
    for name, cl in zip(("cla1b1", "cla1b2", "cla2b1", "cla2b2"), spectra, strict=True):
        for struct in () if np.isfinite(cl).all() else bins:
            require_finite(f"the spectrum {name}", cl[:, Bins.from_struct(struct).ells])
    return spectra


def follow_odd_fault() -> None:
    notices.follow_fault(
        "NaMaster gives the odd term of a spin-2 covariance the wrong sign and size, "
        "which matters between EE and BB"
    )


def noise_spectra(like: Spectra) -> Spectra:
    """A catalogue's shot noise is white, and its size is in the kernel."""
    rows, columns, size = like.plain.shape
    plain = np.eye(rows, columns) * (rows == columns)
    turned = ROTATION if (rows, columns) == (2, 2) else plain
    return Spectra(plain[:, :, None] * np.ones(size), turned[:, :, None] * np.ones(size), 1.0)


def coupled_covariance(contributions: list[Contribution], spins: Sequence[int]) -> Floats:
    size = contributions[0][0].lmax + 1
    covariance = _zeros(size, size, spins)
    by_kernels = defaultdict(list)
    for kernels, *term in _terms(contributions, spins, covariance):
        by_kernels[kernels].append(term)
    for kernels, terms in by_kernels.items():
        (kernel,) = kernels.contract()
        for f, g, target in terms:
            for x, w, y, z in np.ndindex(*f.shape[:2], *g.shape[:2]):
                add_unbinned(target[x, w, :, y, z], kernel, f[x, w], g[y, z])
    return covariance.reshape(size * covariance.shape[1] * covariance.shape[2], -1)


def decoupled_covariance(
    contributions: list[Contribution], spins: Sequence[int], wa: Any, wb: Any
) -> Floats:
    lmax = contributions[0][0].lmax
    bins_a, solve_a = _estimator(wa)
    bins_b, solve_b = (bins_a, solve_a) if wb is wa else _estimator(wb)
    binned = BinnedTerms(bins_a.average(lmax), bins_b.average(lmax))
    covariance = _zeros(bins_a.n_bands, bins_b.n_bands, spins)
    for kernels, f, g, target in _terms(contributions, spins, covariance):
        sums = binned(kernels, f.reshape(-1, lmax + 1), g.reshape(-1, lmax + 1))
        target += sums.reshape(target.shape)
    matrix = covariance.reshape(np.prod(covariance.shape[:3]), -1)
    return np.ascontiguousarray(solve_b(solve_a(matrix).T).T)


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
                left, right = f.plain, g.plain
                if family == "22M":
                    factor = f.correction * g.correction if settings.exact else -1.0
                    left, right = factor * f.turned, g.turned
                if left.any() and right.any():
                    if family == "22M" and not settings.exact:
                        follow_odd_fault()
                    yield state.kernels[family, pairing], left, right, covariance.transpose(axes)


def _estimator(workspace: Any) -> tuple[Bins, Callable[[Floats], Floats]]:
    """The bins of one of our workspaces or of the host's, and what decouples columns of them."""
    if isinstance(workspace.wsp, WorkspaceState):
        return workspace.wsp.bins, workspace.wsp.factors.solve
    # The host hides its matrix, but it can decouple a spectrum that has the wanted bandpowers.
    bins, ncls = Bins.from_struct(workspace.wsp.bin), workspace.wsp.ncls
    spread = bins.spread()
    flat = spread.multiply(1 / (spread @ bins.average().T).diagonal()[:, None]).tocsr()

    def solve(right: Floats) -> Floats:
        spectra = (column.reshape(-1, ncls).T @ flat for column in right.T)
        return np.transpose([workspace.decouple_cell(cl).T.ravel() for cl in spectra])

    return bins, solve
