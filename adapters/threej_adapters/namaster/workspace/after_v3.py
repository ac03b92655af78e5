"""`NmtWorkspace` for the version after 3.0.1, whose class holds its matrices as attributes.

The host's own code checks the fields and fills in the attributes. The two large ones, `mcm` and
`bpws`, are made only when they are read. Once `mcm` has been, it is an array that the script may
change, and the workspace is the host's in every way.
"""

import contextlib
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from threej_backend import ConditionWarning

from ..._common import notices, settings
from ..._common.arrays import ArrayLike, Floats
from ..._common.masks import finite_spectrum, warn_if_apart
from ..._common.seams import served
from .. import host
from ..bins import Bins
from ..coupling import Coupling
from ..host import MASK, NmtBin, NmtField
from ..kernels import requested
from .fields import anisotropic_part, beam_product, isotropic_coupling
from .state import WorkspaceState

#: The parts of the two masks, in the order in which the host passes their spectra.
_MASK_PARTS = ((0, 0), (0, 1), (0, 2), (1, 0), (2, 0), (1, 1), (1, 2), (2, 1), (2, 2))


class NmtWorkspace(host.NmtWorkspace):
    """See ``pymaster.NmtWorkspace``."""

    _is_the_host_asking = _has_catalogues = False
    _state: WorkspaceState

    @property
    def mcm(self) -> Any:
        if isinstance(self._mcm, Coupling) and not self._is_the_host_asking:
            self._mcm: Any = self._mcm.matrix()
        return self._mcm

    @mcm.setter
    def mcm(self, matrix: Any) -> None:
        self._mcm = matrix

    @property
    def bpws(self) -> Any:
        if self._bpws is ...:
            windows = self._state.windows.transpose(1, 0, 3, 2)
            self._bpws: Any = windows.copy().reshape(self.nbands * self.ncls, -1)
        return self._bpws

    @bpws.setter
    def bpws(self, windows: Any) -> None:
        self._bpws = windows

    @served("pymaster.NmtWorkspace.compute_coupling_matrix")
    def compute_coupling_matrix(
        self, fl1: NmtField, fl2: NmtField, bins: NmtBin, is_teb: bool = False,
        l_toeplitz: int = -1, l_exact: int = -1, dl_band: int = -1, normalization: str = "MASTER",
    ) -> None:  # fmt: skip
        self._has_catalogues = fl1.is_catalog or fl2.is_catalog
        with self._kept_implicit():
            super().compute_coupling_matrix(
                fl1, fl2, bins, is_teb, l_toeplitz, l_exact, dl_band, normalization
            )

    def update_beams(self, beam1: Floats, beam2: Floats) -> None:
        with self._kept_implicit():
            super().update_beams(beam1, beam2)

    def update_bins(self, bins: NmtBin) -> None:
        with self._kept_implicit():
            super().update_bins(bins)

    def write_to(self, fname: str) -> None:
        implicit = self._mcm
        try:
            super().write_to(fname)
        finally:
            self._mcm = implicit

    @served("pymaster.NmtWorkspace.couple_cell")
    def couple_cell(self, cl_in: ArrayLike) -> Floats:
        if not isinstance(self._mcm, Coupling):
            return super().couple_cell(cl_in)
        cl = self._state.spectra("power spectrum", cl_in) * self.beam1 * self.beam2
        return self._state.reuse.apply(cl)

    @contextlib.contextmanager
    def _kept_implicit(self) -> Iterator[None]:
        self._is_the_host_asking = True
        try:
            yield
        finally:
            self._is_the_host_asking = False

    def _fields(self) -> tuple[NmtField, NmtField]:
        return (
            SimpleNamespace(spin=self.spin1, pure_e=self.pure_e1, pure_b=self.pure_b1),
            SimpleNamespace(spin=self.spin2, pure_e=self.pure_e2, pure_b=self.pure_b2),
        )

    def _get_mcm(self) -> Coupling:
        finite_spectrum(MASK, self.pcl_mask)
        if not self._has_catalogues:
            warn_if_apart(self.pcl_mask, "mask")
        toeplitz = requested(self.l_toeplitz, self.l_exact, self.dl_band)
        wl = self.pcl_mask.copy()
        return isotropic_coupling(*self._fields(), wl, self.lmax, self.is_teb, toeplitz, True)

    def _get_mcm_anisotropic(self, aniso1: bool, aniso2: bool, *spectra: Floats) -> Any:
        if self.is_teb or self.lmax_mask != self.lmax:  # The host fails on these in its own way.
            return super()._get_mcm_anisotropic(aniso1, aniso2, *spectra)
        turned = {}
        if aniso1 and not settings.exact:
            notices.follow_fault("NaMaster negates the wrong spin for an anisotropic mask's B part")
            turned[2, 0] = False, True
        parts = [
            anisotropic_part(*self._fields(), wl, self.lmax, (i, j), turned.get((i, j)))
            for (i, j), wl in zip(_MASK_PARTS, spectra, strict=True)
            if (aniso1 or not i) and (aniso2 or not j)
        ]
        return Coupling.of(parts, self.lmax)

    def _postproc_mcm(self, mcm: Any) -> tuple[Any, Floats]:
        if not isinstance(mcm, Coupling):
            return super()._postproc_mcm(mcm)
        state = WorkspaceState(
            self.lmax, self.lmax, self.lmax_mask, int(self.is_teb), self.ncls, self.norm_type,
            self.wawb, beam_product(self.beam1, self.beam2, self.lmax), self.pcl_mask,
            Bins.from_struct(self.bins.bin), mcm,
        )  # fmt: skip
        if hasattr(self, "_state") and self._state.coupling is mcm:
            state.reuse = self._state.reuse
        self._state = state
        condition = state.factors.condition()
        if condition == np.inf:
            raise np.linalg.LinAlgError("the binned coupling matrix is singular")
        ConditionWarning.check(condition)
        return ..., state.binned_matrix()
