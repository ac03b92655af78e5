"""The adapter for pspy. `mcm_compute` and `cov_compute` stand in for its two Fortran modules."""

from types import ModuleType

from .._common.seams import Seam
from . import purification, so_cov, so_mcm, sph_tools
from .cov_routines import CovCompute
from .mcm_routines import McmCompute

__all__ = [
    "CovCompute", "McmCompute", "cov_compute", "mcm_compute", "so_cov", "so_mcm", "sph_tools",
]  # fmt: skip

mcm_compute = McmCompute()
cov_compute = CovCompute()

_BINNING = ("symmetrize", "bin_mat")
_DECOUPLING = (*_BINNING, "extract_mbb", "extract_mbb_list", "block_diagonal_mult")
#: Each Python function, and the others in its module that its replacement has no need to call.
_FUNCTIONS: dict[ModuleType, dict[str, tuple[str, ...]]] = {
    so_mcm: dict.fromkeys(so_mcm.__all__, ("format_toepliz_fortran2",)),
    so_cov: {
        "cov_coupling_spin0": (),
        "cov_coupling_spin0and2_simple": (),
        "fast_cov_coupling_spin0and2": (),
        "cov_spin0": _BINNING,
        "cov_spin0_aniso1": ("symmetrize",),
        "cov_spin0and2": _DECOUPLING,
        "covariance_element_beam": ("bin_mat", "delta2"),
        "generalized_cov_spin0and2": (*_DECOUPLING, "chi"),
    },
    sph_tools: {"map2alm": ()},
}


def seams() -> list[Seam]:
    found = [
        Seam("pspy._mcm_fortran", "mcm_compute", mcm_compute),
        Seam("pspy._cov_fortran", "cov_compute", cov_compute),
        *purification.seams(),
    ]
    for module, functions in _FUNCTIONS.items():
        theirs = f"pspy.{module.__name__.rpartition('.')[2]}"
        for name, helpers in functions.items():
            found.append(Seam(theirs, name, getattr(module, name), copies=(name, *helpers)))
    return found
