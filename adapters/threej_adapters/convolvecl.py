"""Drop-ins for convolvecl's mixing matrices, which Heracles uses."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

import threej_backend

from ._common import settings
from ._common.arrays import Floats, require_finite
from ._common.seams import Seam, served

__all__ = ["mixmat", "mixmat_eb"]


@served("convolvecl.mixmat")
def mixmat(
    cl: ArrayLike,
    l1max: int | None = None,
    l2max: int | None = None,
    l3max: int | None = None,
    spin: Sequence[int] = (0, 0),
    spin_out: Sequence[int] | None = None,
) -> Floats:
    """The coupling matrix from fields of `spin` to fields of `spin_out`, over both parities.

    Its shape is ``(*batch, l1max+1, l2max+1)``. `l1max` defaults to the end of `cl`, and `l2max` to
    `l1max`. `cl` is dropped above `l3max`.
    """
    return _matrices(cl, l1max, l2max, l3max, spin, spin_out, ["all"])[0]


@served("convolvecl.mixmat_eb")
def mixmat_eb(
    cl: ArrayLike,
    l1max: int | None = None,
    l2max: int | None = None,
    l3max: int | None = None,
    spin: Sequence[int] = (0, 0),
    spin_out: Sequence[int] | None = None,
) -> Floats:
    """The matrices EE → EE, EE → BB and EB → EB on a first axis: even, odd, and their sum."""
    return _matrices(cl, l1max, l2max, l3max, spin, spin_out, ["even", "odd", "all"])


def seams() -> list[Seam]:
    return [Seam("convolvecl", function.__name__, function) for function in (mixmat, mixmat_eb)]


def _matrices(
    cl: ArrayLike, l1max: int | None, l2max: int | None, l3max: int | None,
    spin: Sequence[int], spin_out: Sequence[int] | None, parities: list[str],
) -> Floats:  # fmt: skip
    spectra = np.atleast_1d(np.asarray(cl))
    require_finite("cl", spectra[..., : None if l3max is None else l3max + 1])
    rows = spectra.shape[-1] - 1 if l1max is None else l1max
    lmax = rows, rows if l2max is None else l2max
    spin1, spin2 = spin
    row_spins = None if spin_out is None else (spin_out[0], spin_out[1])
    kinds = [threej_backend.Kind(spin1, spin2, parity, row_spins=row_spins) for parity in parities]
    matrices = threej_backend.coupling_matrix(
        spectra, lmax, kinds, l_cut=l3max, device=settings.device
    )
    return np.moveaxis(matrices, -3, 0)
