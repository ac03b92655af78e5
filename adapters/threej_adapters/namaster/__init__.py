"""The adapter for NaMaster's curved-sky workspaces.

`NmtWorkspace`, `NmtCovarianceWorkspace` and `gaussian_covariance` follow the pymaster that is
installed, so it is imported when one of them is first used.
"""

import importlib
import inspect
from typing import Any

from ..seams import Seam
from .coefficients import get_general_coupling_matrix, get_master_coefficients

__all__ = [
    "NmtCovarianceWorkspace",
    "NmtWorkspace",
    "gaussian_covariance",
    "get_general_coupling_matrix",
    "get_master_coefficients",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    host = _host()
    if hasattr(host, "master"):
        raise ImportError(
            f"this pymaster makes its kernels in pymaster.master, so keep its own {name}, "
            "and call threej_adapters.install()"
        )
    if name == "NmtWorkspace":
        return importlib.import_module(".workspace", __name__).NmtWorkspace
    takes_spins = "all_spins" in inspect.signature(host.NmtCovarianceWorkspace).parameters
    return getattr(
        importlib.import_module(f".covariance_v{3 if takes_spins else 2}", __name__), name
    )


def seams() -> list[Seam]:
    host = _host()
    if hasattr(host, "master"):
        functions = get_master_coefficients, get_general_coupling_matrix
        return [Seam("pymaster.master", function.__name__, function) for function in functions]
    found = [Seam("pymaster", name, __getattr__(name)) for name in __all__[:3]]
    if hasattr(host, "get_general_coupling_matrix"):
        found.append(Seam("pymaster", "get_general_coupling_matrix", get_general_coupling_matrix))
    return found


def _host() -> Any:
    try:
        return importlib.import_module("pymaster")
    except ModuleNotFoundError as error:
        if error.name != "pymaster":
            raise
        raise ImportError(
            "NaMaster's workspaces need pymaster: run `pip install pymaster`"
        ) from None
