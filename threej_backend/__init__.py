"""Fast, exact pseudo-Cl mode-coupling matrices, bandpowers and covariances.

Each name is imported at its first use, so that a script that needs no kernel never loads numba.
"""
# ruff: noqa: F401

import ast
import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._support.moved import keep_importable
from ._support.old_paths import OLD_PATHS
from ._support.version import __version__

if TYPE_CHECKING:
    from .batch.run import BatchReport, run_batch
    from .coupling.banded import banded_kernel, choose_l_cut, truncation_bound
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


def _homes() -> dict[str, str]:
    """The module of each public name, read from the imports above, which never run."""
    statements = ast.parse(Path(__file__).read_bytes()).body
    imports: list[Any] = next(each.body for each in statements if isinstance(each, ast.If))
    return {alias.name: each.module for each in imports for alias in each.names}


_HOMES = _homes()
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
