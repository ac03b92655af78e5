"""`NmtCovarianceWorkspace` as pymaster 3.0 has it."""

import functools
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from pymaster import covariance as host

from ..._common.arrays import Floats
from ..._common.seams import served
from .. import host as stock
from ..files.covariance import KernelsByTerm, read_covariance, write_covariance
from ..files.fits import through_a_file
from ..toeplitz import requested
from .assembly import (
    Contribution,
    coupled_covariance,
    decoupled_covariance,
    noise_spectra,
    signal_spectra,
)
from .mask_products import MaskProducts, check_fields
from .state import FAMILIES, CovarianceState, compute_kernels, families_for

_product_alm = host._get_mask_prod_alm

_SPINS = ("spin_a1", "spin_a2", "spin_b1", "spin_b2")
_HEADER = ("lmax", "lmax_mask", "all_spins", *_SPINS)
#: The attribute of each term: signal, and with shot noise in the second, the first or both pairs.
_TERMS = {"": "wsp", "SN": "wsp_SN", "NS": "wsp_NS", "NN": "wsp_NN"}


class NmtCovarianceWorkspace(stock.CovarianceWorkspace):
    """See ``pymaster.NmtCovarianceWorkspace``. This one keeps mask spectra in place of kernels."""

    def __del__(self) -> None:
        """There is no C struct to free."""

    @served("pymaster.NmtCovarianceWorkspace.write_to")
    def write_to(self, fname: str, compact: bool | None = None) -> None:
        """A `compact` file has no kernels, and only the adapter reads it."""
        _write(self._header(), self._states(), _expanded(fname), compact)

    @served("pymaster.NmtCovarianceWorkspace.gaussian_covariance")
    def gaussian_covariance(
        self, cla1b1: Any, cla1b2: Any, cla2b1: Any, cla2b2: Any, wa: Any, wb: Any = None,
        coupled: bool = False, spins: Sequence[int] | None = None,
    ) -> Floats:  # fmt: skip
        own_spins = [getattr(self, name) for name in _SPINS]
        spins = own_spins if spins is None else list(spins)
        if len(spins) != 4:
            raise ValueError("`spins` must have 4 elements.")
        if spins != own_spins and not self.all_spins:
            raise ValueError(
                f"The input spins do not coincide with those of the fields, {own_spins}. "
                "Make it with `all_spins=True` to use others."
            )
        wb = wa if wb is None else wb
        signal = signal_spectra(
            [cla1b1, cla1b2, cla2b1, cla2b2], spins, self.lmax, [wa, wb], coupled
        )
        noise = [noise_spectra(spectra) for spectra in signal]
        contributions: list[Contribution] = []
        for term, state in self._states().items():
            first, second = (noise if letter == "N" else signal for letter in term or "SS")
            contributions.append((state, first[:2] + second[2:]))
        if not coupled:
            return decoupled_covariance(contributions, spins, wa, wb)
        wa.check_unbinned()
        wb.check_unbinned()
        return coupled_covariance(contributions, spins)

    @served("pymaster.NmtCovarianceWorkspace.from_fields")
    def _compute_coupling_coefficients(
        self, fla1: Any, fla2: Any, flb1: Any, flb2: Any, *,
        all_spins: bool = False, l_toeplitz: int = -1, l_exact: int = -1, dl_band: int = -1,
    ) -> None:  # fmt: skip
        fields = fla1, fla2, flb1, flb2
        check_fields(fields, l_toeplitz, l_exact, dl_band)
        self.lmax, self.lmax_mask = fla1.ainfo.lmax, fla1.ainfo_mask.lmax
        products = MaskProducts(fields, lambda one, other: _product_alm(one, other)[0])
        spectra = {"": products.signal_spectra(), **products.noise_spectra()}

        def families(pairing: str) -> list[str]:
            return list(FAMILIES) if all_spins else families_for([f.spin for f in fields], pairing)

        toeplitz = requested(l_toeplitz, l_exact, dl_band)
        self._adopt({t: compute_kernels(spectra[t], families, self.lmax, toeplitz) for t in _TERMS})

    @served("pymaster.NmtCovarianceWorkspace.from_file")
    def _read_from(self, fname: str) -> None:
        header, kernels = read_covariance(_expanded(fname), _TERMS, _stored_families, OSError)
        # A file from pymaster 2 holds every spin, and has only LMAX.
        defaults = {"lmax_mask": header["LMAX"], "all_spins": 1}
        for name in _HEADER:
            setattr(self, name, header.get(name.upper(), defaults.get(name, 0)))
        self._adopt(kernels)

    def _adopt(self, kernels: KernelsByTerm) -> None:
        header = self._header()
        states: dict[str, CovarianceState] = {}
        for term, attribute in _TERMS.items():
            host_struct = functools.partial(_host_struct, header, states, attribute)
            state = CovarianceState(kernels[term], host_struct, **header)
            if kernels[term]:
                states[term] = state
            setattr(self, attribute, states.get(term))
            if term:
                setattr(self, f"has_{term}", np.array([state.has_1122, state.has_1221], dtype=bool))

    def _header(self) -> dict[str, int]:
        return {name: int(getattr(self, name)) for name in _HEADER}

    def _states(self) -> dict[str, CovarianceState]:
        return {term: getattr(self, name) for term, name in _TERMS.items() if getattr(self, name)}


def _write(
    header: dict[str, int], states: dict[str, CovarianceState], path: str,
    compact: bool | None = False,
) -> None:  # fmt: skip
    keys = {name.upper(): value for name, value in header.items()}
    kernels = {term: state.kernels for term, state in states.items()}
    write_covariance(path, keys, kernels, compact, OSError)


def _stored_families(header: Any, pairing: str) -> list[str]:
    if header.get("ALL_SPINS", 1):
        return ["00"] if header.get("SPIN0_ONLY") else list(FAMILIES)
    return families_for([header[name.upper()] for name in _SPINS], pairing)


def _expanded(path: str) -> str:
    """As fitsio takes a name, which this release reads and writes with."""
    return os.path.expanduser(os.path.expandvars(os.fspath(path).strip().removeprefix("!")))


def _host_struct(
    header: dict[str, int], states: dict[str, CovarianceState], attribute: str
) -> tuple[Any, Any]:
    read = stock.CovarianceWorkspace.from_file
    workspace = through_a_file(functools.partial(_write, header, states), read)
    return workspace, getattr(workspace, attribute)
