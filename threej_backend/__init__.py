"""Fast, exact pseudo-Cl mode-coupling matrices, bandpowers and covariances.

Each name is imported at its first use, so that a script that needs no kernel never loads numba.
"""
# ruff: noqa: F401

import importlib.util
from typing import TYPE_CHECKING, Any

from ._support.moved import keep_importable
from ._support.old_paths import OLD_PATHS
from ._support.version import __version__

if TYPE_CHECKING:
    from .batch.run import BatchReport, run_batch
    from .coupling.banded import banded_kernel
    from .coupling.bandpowers import Bandpowers
    from .coupling.binned import binned_kernel, block_averaged_kernel
    from .coupling.bins import bin_weights
    from .coupling.decoupling import (
        ConditionWarning,
        CovarianceWarning,
        Factorisation,
        masks_overlap,
    )
    from .coupling.dense import coupling_kernel, coupling_matrix
    from .coupling.inverse import inverse_coupling_matrix
    from .coupling.kinds import Kind
    from .coupling.symbols import threej_000, threej_m110, threej_m220
    from .coupling.truncation import choose_l_cut, truncation_bound
    from .covariance.analytic import gaussian_covariance
    from .covariance.from_pipeline import exact_covariance
    from .covariance.from_skies import SkyCovariance, covariance_from_skies
    from .covariance.kernels import covariance_kernel, covariance_spectra
    from .covariance.noise import Noise
    from .files.inputs import read_beam, read_theory
    from .spectra.estimator import Estimator
    from .spectra.field import Field
    from .spectra.measure import power_spectra
    from .spectra.result import BiasWarning, JointSpectra, Spectra, TheoryWarning
    from .sphere.apodising import apodise
    from .sphere.caching import Cache, cache
    from .sphere.masks import (
        CoarseMaskWarning,
        MaskWarning,
        RoughMaskWarning,
        mask_band_limit,
        mask_spectrum,
    )
    from .sphere.pixel_windows import pixel_window
    from .sphere.purification import Purifier
    from .sphere.rings import Rings
    from .sphere.transforms import alm_to_map, map_to_alm

_NAMES = {
    "batch.run": "BatchReport run_batch",
    "coupling.banded": "banded_kernel",
    "coupling.bandpowers": "Bandpowers",
    "coupling.binned": "binned_kernel block_averaged_kernel",
    "coupling.bins": "bin_weights",
    "coupling.decoupling": "ConditionWarning CovarianceWarning Factorisation masks_overlap",
    "coupling.dense": "coupling_kernel coupling_matrix",
    "coupling.inverse": "inverse_coupling_matrix",
    "coupling.kinds": "Kind",
    "coupling.symbols": "threej_000 threej_m110 threej_m220",
    "coupling.truncation": "choose_l_cut truncation_bound",
    "covariance.analytic": "gaussian_covariance",
    "covariance.from_pipeline": "exact_covariance",
    "covariance.from_skies": "SkyCovariance covariance_from_skies",
    "covariance.kernels": "covariance_kernel covariance_spectra",
    "covariance.noise": "Noise",
    "files.inputs": "read_beam read_theory",
    "spectra.estimator": "Estimator",
    "spectra.field": "Field",
    "spectra.measure": "power_spectra",
    "spectra.result": "BiasWarning JointSpectra Spectra TheoryWarning",
    "sphere.apodising": "apodise",
    "sphere.caching": "Cache cache",
    "sphere.masks": "CoarseMaskWarning MaskWarning RoughMaskWarning mask_band_limit mask_spectrum",
    "sphere.pixel_windows": "pixel_window",
    "sphere.purification": "Purifier",
    "sphere.rings": "Rings",
    "sphere.transforms": "alm_to_map map_to_alm",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}
__all__ = sorted([*_HOMES, "__version__"])
keep_importable(__name__, OLD_PATHS)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
        return globals()[name]
    if name.isidentifier() and name[0] != "_" and importlib.util.find_spec(f".{name}", __name__):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
