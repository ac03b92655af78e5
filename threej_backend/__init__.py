"""Fast, exact pseudo-Cl mode-coupling matrices, bandpowers and covariances.

Each name is imported at its first use, so that a script that needs no kernel never loads numba.
"""
# ruff: noqa: F401

import importlib.util
from typing import TYPE_CHECKING, Any

from .version import __version__

if TYPE_CHECKING:
    from .banded import banded_kernel
    from .bandpowers import Bandpowers
    from .batch.run import BatchReport, run_batch
    from .binned import binned_kernel, block_averaged_kernel
    from .bins import bin_weights
    from .caching import Cache, cache
    from .covariance import covariance_kernel, covariance_spectra
    from .decoupling import ConditionWarning, CovarianceWarning, Factorisation, masks_overlap
    from .dense import coupling_kernel, coupling_matrix
    from .exact import exact_covariance
    from .field import Field
    from .gaussian import gaussian_covariance
    from .inverse import inverse_coupling_matrix
    from .kinds import Kind
    from .masks import (
        CoarseMaskWarning,
        MaskWarning,
        RoughMaskWarning,
        mask_band_limit,
        mask_spectrum,
    )
    from .measure import power_spectra
    from .noise import Noise
    from .purification import Purifier
    from .rings import Rings
    from .skies import SkyCovariance, covariance_from_skies
    from .spectra import Spectra, TheoryWarning
    from .symbols import threej_000, threej_m110, threej_m220
    from .transforms import alm_to_map, map_to_alm
    from .truncation import choose_l_cut, truncation_bound

_NAMES = {
    "banded": "banded_kernel",
    "bandpowers": "Bandpowers",
    "batch.run": "BatchReport run_batch",
    "binned": "binned_kernel block_averaged_kernel",
    "bins": "bin_weights",
    "caching": "Cache cache",
    "covariance": "covariance_kernel covariance_spectra",
    "decoupling": "ConditionWarning CovarianceWarning Factorisation masks_overlap",
    "dense": "coupling_kernel coupling_matrix",
    "exact": "exact_covariance",
    "field": "Field",
    "gaussian": "gaussian_covariance",
    "inverse": "inverse_coupling_matrix",
    "kinds": "Kind",
    "masks": "CoarseMaskWarning MaskWarning RoughMaskWarning mask_band_limit mask_spectrum",
    "measure": "power_spectra",
    "noise": "Noise",
    "purification": "Purifier",
    "rings": "Rings",
    "skies": "SkyCovariance covariance_from_skies",
    "spectra": "Spectra TheoryWarning",
    "symbols": "threej_000 threej_m110 threej_m220",
    "transforms": "alm_to_map map_to_alm",
    "truncation": "choose_l_cut truncation_bound",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}
__all__ = sorted([*_HOMES, "__version__"])


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
        return globals()[name]
    if name.isidentifier() and name[0] != "_" and importlib.util.find_spec(f".{name}", __name__):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
