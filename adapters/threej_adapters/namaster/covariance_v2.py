"""`NmtCovarianceWorkspace` and `gaussian_covariance` as pymaster 2.6 has them."""

import functools
import warnings
from typing import Any

import numpy as np
from pymaster import covariance as host
from pymaster import utils

from ..arrays import Array, Floats
from ..seams import SeamWarning
from .assembly import coupled_covariance, decoupled_covariance, signal_spectra
from .bins import Bins
from .covariance_state import (
    FAMILIES,
    CovarianceState,
    compute_kernels,
    read_kernels,
    write_kernels,
)
from .fits import reading, through_a_file, write_square, writing
from .kernels import Kernels
from .mask_products import MaskProducts, check_fields
from .toeplitz import requested

_HostWorkspace = host.NmtCovarianceWorkspace
_host_covariance = host.gaussian_covariance


class NmtCovarianceWorkspace(_HostWorkspace):  # type: ignore[misc, valid-type]
    """See ``pymaster.NmtCovarianceWorkspace``. This one keeps mask spectra in place of kernels."""

    wsp: Any

    def __del__(self) -> None:
        """There is no C struct to free."""

    def compute_coupling_coefficients(
        self, fla1: Any, fla2: Any, flb1: Any = None, flb2: Any = None, *,
        l_toeplitz: int = -1, l_exact: int = -1, dl_band: int = -1, spin0_only: bool = False,
    ) -> None:  # fmt: skip
        fields = fla1, fla2, fla1 if flb1 is None else flb1, fla2 if flb2 is None else flb2
        check_fields(fields, l_toeplitz, l_exact, dl_band)
        if not all(fla1.is_compatible(field) for field in fields):
            raise ValueError("Fields have incompatible pixelizations.")
        lmax, toeplitz = int(fla1.ainfo.lmax), requested(l_toeplitz, l_exact, dl_band)
        spectra = MaskProducts(fields, _product_alm).signal_spectra()
        kernels = compute_kernels(spectra, lambda pairing: _families(spin0_only), lmax, toeplitz)
        self._adopt(kernels, lmax, int(fla1.ainfo_mask.lmax), spin0_only)

    def read_from(self, fname: str, force_spin0_only: bool = False) -> None:
        with reading(fname) as hdus:
            header = hdus["CWSP_PRIMARY"].header
            lmax, spin0_only = header["LMAX"], force_spin0_only or header.get("SPIN0_ONLY", 0)
            kernels = read_kernels(hdus, lmax, families=_families(spin0_only))
        self._adopt(kernels, lmax, lmax, spin0_only)

    def write_to(self, fname: str) -> None:
        if self.wsp is None:
            raise ValueError("Must initialize workspace before writing")
        _write(self.wsp, fname)

    def _adopt(
        self, kernels: dict[tuple[str, str], Kernels], lmax: int, lmax_mask: int, spin0_only: bool
    ) -> None:
        def host_struct() -> tuple[Any, Any]:
            workspace = through_a_file(functools.partial(_write, state), _HostWorkspace.from_file)
            return workspace, workspace.wsp

        self.wsp = state = CovarianceState(
            kernels, host_struct, lmax=lmax, lmax_mask=lmax_mask, spin0_only=int(spin0_only)
        )


def gaussian_covariance(
    cw: Any, spin_a1: int, spin_a2: int, spin_b1: int, spin_b2: int,
    cla1b1: Any, cla1b2: Any, cla2b1: Any, cla2b2: Any,
    wa: Any, wb: Any = None, coupled: bool = False,
) -> Floats:  # fmt: skip
    """See ``pymaster.gaussian_covariance``."""
    spins, cls = [spin_a1, spin_a2, spin_b1, spin_b2], [cla1b1, cla1b2, cla2b1, cla2b2]
    if not isinstance(cw.wsp, CovarianceState):
        warnings.warn("cw is NaMaster's own, so NaMaster sums it", SeamWarning, stacklevel=2)
        return _host_covariance(cw, *spins, *cls, wa, wb, coupled)
    wb = wa if wb is None else wb
    spectra = signal_spectra(cls, spins, cw.wsp.lmax, [wa, wb])
    if cw.wsp.spin0_only and any(spins):
        raise RuntimeError("Coupling coefficients only computed for spin=0")
    if not coupled:
        return decoupled_covariance([(cw.wsp, spectra)], spins, wa, wb)
    wa.check_unbinned()
    wb.check_unbinned()
    covariance = coupled_covariance([(cw.wsp, spectra)], spins)
    covariance *= _binned_f_ell(wa, cw.wsp.lmax)[:, None]
    covariance *= _binned_f_ell(wb, cw.wsp.lmax)
    return covariance


def _binned_f_ell(workspace: Any, lmax: int) -> Floats:
    """This release multiplies a coupled covariance by f_ell, and skips multipoles in no band."""
    bins, factors = Bins.from_struct(workspace.wsp.bin), np.zeros(lmax + 1)
    factors[bins.ells] = bins.f_ell
    return np.repeat(factors, workspace.wsp.ncls)


def _families(spin0_only: bool) -> list[str]:
    return ["00"] if spin0_only else list(FAMILIES)


def _product_alm(one: Any, other: Any) -> Array:
    product = np.array([one.get_mask() * other.get_mask()])
    return utils.map2alm(product, 0, one.minfo, one.ainfo_mask, n_iter=one.n_iter_mask)[0]


def _write(state: Any, path: str) -> None:
    with writing(path) as stream:
        keys = {"LMAX": state.lmax, "SPIN0_ONLY": state.spin0_only}
        write_square(stream, "CWSP_PRIMARY", 1, [np.ones((1, 1))], **keys)
        write_kernels(stream, state)
