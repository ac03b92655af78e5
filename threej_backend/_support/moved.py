"""Scripts and pickles name the modules of past releases, so those paths still import."""

import importlib
import sys
from collections.abc import Callable, Mapping
from importlib.machinery import ModuleSpec
from types import ModuleType


class _OldPaths:
    """The last entry of ``sys.meta_path``. Importing an old path gives the module at the new."""

    def __init__(self) -> None:
        self.homes: dict[str, str] = {}

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in self.homes else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(self.homes[module.__name__])


_old_paths = _OldPaths()
sys.meta_path.append(_old_paths)


def keep_importable(package: str, moves: Mapping[str, str]) -> None:
    """`moves` has the new name of a module within `package`, under its old one."""
    _old_paths.homes |= {f"{package}.{old}": f"{package}.{new}" for old, new in moves.items()}


def forwarding(module: str, *names: str) -> Callable[[str], object]:
    """The ``__getattr__`` of a package that was once a module, with `names` now in `module`."""

    def find(name: str) -> object:
        if name not in names:
            raise AttributeError(f"module {module.rpartition('.')[0]!r} has no attribute {name!r}")
        return getattr(importlib.import_module(module), name)

    return find
