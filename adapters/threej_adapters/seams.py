"""The names in a host that an adapter replaces."""

import inspect
import re
from typing import Any, NamedTuple


class SeamWarning(UserWarning):
    """Some calls will run the host's own kernel."""


class Seam(NamedTuple):
    #: The module that defines the name. The host's other modules are searched for aliases.
    module: str
    name: str
    replacement: Any


def has_moved(original: Any, replacement: Any) -> bool:
    """Whether the host offers a routine or an argument that the replacement does not take alike."""
    if inspect.isclass(original) or not inspect.isroutine(replacement):
        public = (name for name in dir(original) if not name.startswith("_"))
        names = ["__init__", *public] if inspect.isclass(original) else public
        return any(
            callable(routine := getattr(original, name))
            and (not hasattr(replacement, name) or _differs(routine, getattr(replacement, name)))
            for name in names
        )
    return _differs(original, replacement)


def _differs(original: Any, replacement: Any) -> bool:
    theirs, ours = _parameter_names(original), _parameter_names(replacement)
    return ours[: len(theirs)] != theirs


def _parameter_names(routine: Any) -> list[str]:
    try:
        return list(inspect.signature(routine).parameters)
    except (TypeError, ValueError):  # f2py and pybind11 put the signature in the docstring.
        heading = (routine.__doc__ or "").strip().partition("\n")[0].partition(" -> ")[0]
        arguments = heading.partition("(")[2].rpartition(")")[0]
        return re.findall(r"(?:^|,\s*)(\w+)(?=[:,=]|$)", re.sub(r"\[[^:]*\]", "", arguments))
