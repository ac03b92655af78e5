"""The adapter for pspy. `mcm_compute` and `cov_compute` stand in for its two Fortran modules."""

from threej_backend._support.moved import keep_importable

from .._common.seams import Seam
from . import so_cov, so_mcm, sph_tools
from .cov_routines import CovCompute
from .mcm_routines import McmCompute

__all__ = [
    "CovCompute", "McmCompute", "cov_compute", "mcm_compute", "so_cov", "so_mcm", "sph_tools",
]  # fmt: skip

_OLD_PATHS = {"cov_blocks": "so_cov", "cov_couplings": "so_cov", "matrices": "toeplitz"}
keep_importable(__name__, _OLD_PATHS)
mcm_compute = McmCompute()
cov_compute = CovCompute()

_BINNING = ("symmetrize", "bin_mat")
_DECOUPLING = (*_BINNING, "extract_mbb", "extract_mbb_list", "block_diagonal_mult")
#: The other functions in its module that each replacement has no need to call.
_HELPERS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(so_mcm.__all__, ("format_toepliz_fortran2",)),
    "cov_spin0": _BINNING,
    "cov_spin0_aniso1": ("symmetrize",),
    "cov_spin0and2": _DECOUPLING,
    "covariance_element_beam": ("bin_mat", "delta2"),
    "generalized_cov_spin0and2": (*_DECOUPLING, "chi"),
}


def seams() -> list[Seam]:
    found = [
        Seam("pspy._mcm_fortran", "mcm_compute", mcm_compute),
        Seam("pspy._cov_fortran", "cov_compute", cov_compute),
        *sph_tools.purifying_seams(),
    ]
    for module in so_mcm, so_cov, sph_tools:
        theirs = f"pspy.{module.__name__.rpartition('.')[2]}"
        for name in module.__all__:
            copies = name, *_HELPERS.get(name, ())
            found.append(Seam(theirs, name, getattr(module, name), copies))
    return found
