"""Puts threej-backend behind pspy, NaMaster, healpy, ducc0 and convolvecl."""

import importlib
from types import ModuleType

from threej_backend._support.moved import keep_importable

from ._common import settings
from ._common.notices import HostFaultWarning
from ._common.seams import SeamWarning
from ._patching.status import Status, status
from ._patching.switch import HOSTS, install, installed, switch_on, uninstall

__all__ = [
    "HostFaultWarning",
    "SeamWarning",
    "Status",
    "install",
    "installed",
    "status",
    "uninstall",
]

keep_importable(__name__, {"notices": "_common.notices", "seams": "_common.seams"})


def load_ipython_extension(shell: object) -> None:
    """``%load_ext threej_adapters`` in a notebook is `install`."""
    switch_on((), settings.exact, settings.device, settings.compact_files)


def unload_ipython_extension(shell: object) -> None:
    uninstall()


def __getattr__(name: str) -> ModuleType:
    # NumPy must not be loaded before a script has had the chance to set its thread count.
    if name in HOSTS:
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
