"""Puts threej-backend behind pspy, NaMaster, ducc0 and convolvecl."""

import importlib
from typing import Any

from ._common.moved import keep_importable
from ._common.notices import HostFaultWarning
from ._common.seams import SeamWarning
from ._patching.switch import HOSTS, install, installed, uninstall

__all__ = ["HostFaultWarning", "SeamWarning", "install", "installed", "uninstall"]

keep_importable(__name__, notices="_common.notices", seams="_common.seams")


def __getattr__(name: str) -> Any:
    # NumPy must not be loaded before a script has had the chance to set its thread count.
    if name in HOSTS:
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
