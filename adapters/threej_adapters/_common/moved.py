"""A pickle names the module that its class lived in, so those of past releases still import."""

import importlib
import sys
from collections.abc import Callable
from types import ModuleType


def forwarding(module: str, *only: str) -> Callable[[str], object]:
    """A module's ``__getattr__``, which imports `module` when one of its names is asked for."""

    def find(name: str) -> object:
        if name.startswith("__") or (only and name not in only):
            raise AttributeError(name)
        return getattr(importlib.import_module(module), name)

    return find


def keep_importable(package: str, **moves: str) -> None:
    """Each move is a module's old name within `package`, and its new one."""
    for old, new in moves.items():
        sys.modules[f"{package}.{old}"] = module = ModuleType(f"{package}.{old}")
        vars(module)["__getattr__"] = forwarding(f"{package}.{new}")
