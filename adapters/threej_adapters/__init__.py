"""Puts threej-backend behind pspy, NaMaster, ducc0 and convolvecl."""

import importlib
from typing import Any

from .notices import HostFaultWarning
from .patching import HOSTS, install, installed, uninstall
from .seams import SeamWarning

__all__ = ["HostFaultWarning", "SeamWarning", "install", "installed", "uninstall"]


def __getattr__(name: str) -> Any:
    # NumPy must not be loaded before a script has had the chance to set its thread count.
    if name in HOSTS:
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
