"""The pymaster that is installed, and names for its objects, which have no types."""

import importlib
import inspect
import re
from types import ModuleType
from typing import Any, TypeAlias

from .._common.seams import original

#: These two are for annotations, and hide `__getattr__`: the classes are in `package()`.
NmtField: TypeAlias = Any
NmtBin: TypeAlias = Any
#: An `NmtWorkspace` or an `NmtCovarianceWorkspace`, ours or the host's.
Workspace: TypeAlias = Any
#: A C struct behind SWIG, as at ``bins.bin`` and ``workspace.wsp``, or what stands for one.
Struct: TypeAlias = Any
#: An `NmtMapInfo` or an `NmtAlmInfo`.
Info: TypeAlias = Any

MASK = "field's mask"
_OLDEST = (2, 4)


def package() -> ModuleType:
    try:
        host = importlib.import_module("pymaster")
    except ModuleNotFoundError as error:
        if error.name != "pymaster":
            raise
        raise ImportError(
            "NaMaster's workspaces need pymaster: install conda-forge's namaster, "
            "or run `pip install pymaster`"
        ) from None
    # A pymaster that is not installed as a package does not know its version.
    version = tuple(map(int, re.findall(r"\d+", str(host.__version__)))) or _OLDEST
    if version < _OLDEST or not hasattr(host.NmtField, "get_anisotropic_mask_alms"):
        raise ImportError(
            f"the adapter needs pymaster 2.4 or later, and this is {host.__version__}"
        )
    return host


def version() -> str:
    """The name of the modules that serve it. Workspaces did not change from 2 to 3."""
    if hasattr(package(), "master"):
        return "after_v3"
    parameters = inspect.signature(original("pymaster.NmtCovarianceWorkspace")).parameters
    return "v3" if "all_spins" in parameters else "v2"


def __getattr__(name: str) -> Any:
    """The host's own class or function of that name, whether or not it is replaced."""
    if name.startswith("_"):
        raise AttributeError(name)
    return original(f"pymaster.{name}")
