"""Puts an adapter's seams into its host, deciding on each by itself."""

import importlib
import inspect
import sys
from typing import Any

from .._common import notices, report, sources
from .._common.seams import (
    Routines,
    Seam,
    SeamWarning,
    find,
    has_moved,
    moved_routines,
    originals,
    watched,
)

_ABSENT = object()
_CHANGED = "its code is not a version that the adapter knows"
_warned: set[str] = set()


class Replacements:
    """What was changed in one host, and how to change it back."""

    def __init__(self, host: str, package: str, is_used: bool) -> None:
        """What is left alone gets a warning only if the host `is_used`."""
        self._host, self._package, self._is_used = host, package, is_used
        self._undo: list[tuple[Any, str, Any]] = []
        self._paths: list[str] = []

    def apply(self) -> None:
        adapter = importlib.import_module(f"..{self._host}", __package__)
        try:
            seams: list[Seam] = adapter.seams()
        except (AttributeError, ImportError) as error:
            self._leave(f"this version of {self._package}", str(error))
            return
        obstacles = {seam.path: _obstacle(seam) for seam in seams}
        by_group = {seam.group: seam for seam in seams if seam.group and obstacles[seam.path]}
        # What a replacement copies may itself be replaced, so this is read first.
        helpers = {seam.path: _helpers(seam, seams) for seam in seams if not obstacles[seam.path]}
        for seam in seams:
            if reason := obstacles[by_group.get(seam.group, seam).path]:
                self._leave(seam.path, reason)
                self._watch(seam.path, reason)
            else:
                self._replace(seam, helpers[seam.path])
        for path, reason in getattr(adapter, "NOT_SERVED", {}).items():
            self._watch(path, reason)

    def undo(self) -> None:
        for owner, name, before in reversed(self._undo):
            if before is _ABSENT:
                delattr(owner, name)
            else:
                setattr(owner, name, before)
        for path in self._paths:
            del originals[path]

    def _replace(self, seam: Seam, helpers: list[tuple[Any, str, Any]]) -> None:
        theirs = _present(seam.path)
        if theirs is _ABSENT:
            self._set(find(seam.module), seam.name, seam.replacement)
            return
        originals[seam.path] = theirs, helpers
        self._paths.append(seam.path)
        self._set_everywhere(seam.module, theirs, seam.replacement)
        if isinstance(seam.replacement, Routines):
            for name in moved_routines(theirs, seam.replacement):
                path, reason = f"{seam.path}.{name}", "its interface has changed"
                self._leave(path, reason)
                self._set(seam.replacement, name, watched(path, reason, getattr(theirs, name)))
        if getattr(sys.modules.get("__main__"), seam.name, None) is theirs:
            _warn(f"{seam.name} was imported by name before install(), so it is still the host's")

    def _leave(self, what: str, reason: str) -> None:
        report.left_alone[what] = reason
        # A function whose code has changed still runs on whatever is replaced beneath it.
        if self._is_used and reason != _CHANGED and what not in _warned:
            _warned.add(what)
            _warn(f"{what} is left alone: {reason}")

    def _watch(self, path: str, reason: str) -> None:
        theirs = _present(path) if report.is_on else None
        if inspect.isroutine(theirs):
            self._set_everywhere(path.rpartition(".")[0], theirs, watched(path, reason, theirs))

    def _set_everywhere(self, home: str, theirs: Any, ours: Any) -> None:
        modules = sys.modules.copy().items()
        owners = {module for name, module in modules if name.split(".")[0] == self._package}
        for owner in {find(home), *filter(None, owners)}:
            for name in [name for name, value in vars(owner).items() if value is theirs]:
                self._set(owner, name, ours)

    def _set(self, owner: Any, name: str, value: Any) -> None:
        self._undo.append((owner, name, vars(owner).get(name, _ABSENT)))
        setattr(owner, name, value)


def _present(path: str) -> Any:
    try:
        return find(path)
    except AttributeError:
        return _ABSENT


def _obstacle(seam: Seam) -> str:
    theirs = _present(seam.path)
    if theirs is _ABSENT:
        is_supplied = seam.is_supplied and _present(seam.module) is not _ABSENT
        return "" if is_supplied else "this version lacks it"
    if has_moved(theirs, seam.replacement):
        return "its interface has changed"
    paths = (f"{seam.module}.{name}" for name in seam.copies)
    return "" if all(sources.is_known(path, _present(path)) for path in paths) else _CHANGED


def _helpers(seam: Seam, seams: list[Seam]) -> list[tuple[Any, str, Any]]:
    paths = {f"{seam.module}.{name}" for name in seam.copies} - {each.path for each in seams}
    split = (path.rpartition(".") for path in paths)
    return [(find(owner), name, find(f"{owner}.{name}")) for owner, _, name in split]


def _warn(message: str) -> None:
    notices.warn(f"threej_adapters: {message}", SeamWarning)
