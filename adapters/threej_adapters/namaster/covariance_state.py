"""The kernels of an `NmtCovarianceWorkspace`. They stand where the host keeps its C struct."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from threej_backend import Kind

from ..arrays import Floats
from .fits import write_square
from .kernels import Held, Kernels, make_kernels
from .toeplitz import Toeplitz

#: The two pairs of each pairing, as indices into the fields (a1, a2, b1, b2).
PAIRINGS = {"1122": ((0, 2), (1, 3)), "1221": ((0, 3), (1, 2))}
#: NaMaster takes these spin-2 kernels for every spin but 0.
FAMILIES = {"00": Kind(0, 0), "02": Kind(0, 2), "22P": Kind(2, 2), "22M": Kind(2, 2, "odd")}

_ROWS_PER_WRITE = 64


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
    shared: dict[tuple[str, bytes], Kernels] = {}
    kernels = {}
    for pairing, wl in spectra.items():
        for family in families(pairing):
            key = family, wl.tobytes()
            if key not in shared:
                shared[key] = make_kernels(wl, lmax, [FAMILIES[family]], toeplitz)
            kernels[family, pairing] = shared[key]
    return kernels


def write_kernels(stream: Any, state: CovarianceState, prefix: str = "") -> None:
    for family, pairing in sorted(
        state.kernels, key=lambda key: (list(FAMILIES).index(key[0]), key)
    ):
        (kernel,) = state.kernels[family, pairing].contract()
        rows = (kernel[at : at + _ROWS_PER_WRITE] for at in range(0, len(kernel), _ROWS_PER_WRITE))
        write_square(stream, f"XI{prefix}{family}_{pairing}", len(kernel), rows)


def read_kernels(
    hdus: Any, lmax: int, prefix: str = "", families: Iterable[str] = FAMILIES
) -> dict[tuple[str, str], Kernels]:
    kernels: dict[tuple[str, str], Kernels] = {}
    for family in families:
        for pairing in PAIRINGS:
            if (name := f"XI{prefix}{family}_{pairing}") in hdus:
                if hdus[name].shape != (lmax + 1, lmax + 1):
                    raise ValueError(f"{name} has shape {hdus[name].shape}, and LMAX is {lmax}")
                kernels[family, pairing] = Held([np.asarray(hdus[name].section[:], dtype=float)])
    return kernels
