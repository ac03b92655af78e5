"""Fast, exact pseudo-Cl mode-coupling matrices and covariance kernels."""

from .banded import banded_kernel
from .bandpowers import Bandpowers
from .batch.run import BatchReport, run_batch
from .binned import binned_kernel, block_averaged_kernel
from .bins import bin_weights
from .caching import Cache, cache
from .covariance import covariance_kernel, covariance_spectra
from .decoupling import ConditionWarning, CovarianceWarning, Factorisation, masks_overlap
from .dense import coupling_kernel, coupling_matrix
from .gaussian import gaussian_covariance
from .kinds import Kind
from .masks import CoarseMaskWarning, MaskWarning, RoughMaskWarning, mask_band_limit, mask_spectrum
from .noise import Noise
from .rings import Rings
from .symbols import threej_000, threej_m110, threej_m220
from .transforms import map_to_alm
from .truncation import choose_l_cut, truncation_bound
from .version import __version__

__all__ = [
    "Bandpowers",
    "BatchReport",
    "Cache",
    "CoarseMaskWarning",
    "ConditionWarning",
    "CovarianceWarning",
    "Factorisation",
    "Kind",
    "MaskWarning",
    "Noise",
    "Rings",
    "RoughMaskWarning",
    "__version__",
    "banded_kernel",
    "bin_weights",
    "binned_kernel",
    "block_averaged_kernel",
    "cache",
    "choose_l_cut",
    "coupling_kernel",
    "coupling_matrix",
    "covariance_kernel",
    "covariance_spectra",
    "gaussian_covariance",
    "map_to_alm",
    "mask_band_limit",
    "mask_spectrum",
    "masks_overlap",
    "run_batch",
    "threej_000",
    "threej_m110",
    "threej_m220",
    "truncation_bound",
]
