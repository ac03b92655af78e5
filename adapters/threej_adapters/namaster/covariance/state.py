"""The kernels of an `NmtCovarianceWorkspace`. They stand where the host keeps its C struct."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from threej_backend import Kind

from ..._common.arrays import Floats
from ..kernels import Kernels, Recipe, one_for_each
from ..toeplitz import Toeplitz

#: The two pairs of each pairing, as indices into the fields (a1, a2, b1, b2).
PAIRINGS = {"1122": ((0, 2), (1, 3)), "1221": ((0, 3), (1, 2))}
#: NaMaster takes these spin-2 kernels for every spin but 0.
FAMILIES = {"00": Kind(0, 0), "02": Kind(0, 2), "22P": Kind(2, 2), "22M": Kind(2, 2, "odd")}


def families_for(spins: Sequence[int], pairing: str) -> list[str]:
    """A pairing's kernels depend on how many of its two pairs have spin on both sides."""
    with_spin = sum(bool(spins[a] and spins[b]) for a, b in PAIRINGS[pairing])
    return [["00"], ["02"], ["22P", "22M"]][with_spin]


class CovarianceState:
    """`attributes` are the C struct's fields, which differ between releases."""

    lmax: int
    #: In pymaster 2 only.
    spin0_only: int

    def __init__(
        self,
        kernels: dict[tuple[str, str], Kernels],
        host_struct: Callable[[], Any],
        **attributes: int,
    ) -> None:
        #: One kernel under each (family, pairing).
        self.kernels = kernels
        self._make_host_struct = host_struct
        vars(self).update(attributes)
        self.has_1122, self.has_1221 = (int(any(key[1] == p for key in kernels)) for p in PAIRINGS)

    @functools.cached_property
    def this(self) -> Any:
        """SWIG looks here for the C pointer, so the host gets a real struct on demand."""
        self._host_workspace, struct = self._make_host_struct()
        return struct.this


def compute_kernels(
    spectra: dict[str, Floats], families: Callable[[str], Iterable[str]],
    lmax: int, toeplitz: Toeplitz | None,
) -> dict[tuple[str, str], Kernels]:  # fmt: skip
    """From the mask spectrum of each pairing. Equal spectra share their kernels."""
    recipes = {
        (family, pairing): Recipe(wl, FAMILIES[family], toeplitz)
        for pairing, wl in spectra.items()
        for family in families(pairing)
    }
    return dict(zip(recipes, one_for_each(list(recipes.values()), lmax), strict=True))
