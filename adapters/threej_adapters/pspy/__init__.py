"""The adapter for pspy. `mcm_compute` and `cov_compute` stand in for its two Fortran modules."""

from ..seams import Seam
from . import so_cov, so_mcm
from .cov_routines import CovCompute
from .mcm_routines import McmCompute

__all__ = ["CovCompute", "McmCompute", "cov_compute", "mcm_compute", "so_cov", "so_mcm"]

mcm_compute = McmCompute()
cov_compute = CovCompute()


def seams() -> list[Seam]:
    return [
        Seam("pspy._mcm_fortran", "mcm_compute", mcm_compute),
        Seam("pspy._cov_fortran", "cov_compute", cov_compute),
        *(Seam("pspy.so_mcm", name, getattr(so_mcm, name)) for name in so_mcm.__all__),
        *(Seam("pspy.so_cov", name, getattr(so_cov, name)) for name in so_cov.__all__),
    ]
