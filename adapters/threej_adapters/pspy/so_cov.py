"""What stands in for pspy's `so_cov`."""

from .cov_blocks import (
    cov_spin0,
    cov_spin0_aniso1,
    cov_spin0and2,
    covariance_element_beam,
    generalized_cov_spin0and2,
)
from .cov_couplings import (
    cov_coupling_spin0,
    cov_coupling_spin0and2_simple,
    fast_cov_coupling_spin0and2,
)

__all__ = [
    "cov_coupling_spin0",
    "cov_coupling_spin0and2_simple",
    "cov_spin0",
    "cov_spin0_aniso1",
    "cov_spin0and2",
    "covariance_element_beam",
    "fast_cov_coupling_spin0and2",
    "generalized_cov_spin0and2",
]
