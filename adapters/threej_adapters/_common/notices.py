"""Warnings, addressed to the line of the user's script that caused them."""

import sys
import warnings

_PACKAGES = ("threej_adapters", "pspy", "pymaster", "importlib", "contextlib")
_said: set[str] = set()


class HostFaultWarning(UserWarning):
    """A result repeats a fault of its host. ``install(exact=True)`` gives the true one."""


def warn(message: str, category: type[Warning]) -> None:
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _PACKAGES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def follow_fault(fault: str) -> None:
    """Warn once for each `install`."""
    if fault not in _said:
        remedy = "threej_adapters.install(exact=True) gives the correct one"
        warn(f"{fault}, and this result does so too: {remedy}", HostFaultWarning)
        _said.add(fault)


def forget_faults() -> None:
    _said.clear()
