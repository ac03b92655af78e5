"""Warnings, addressed to the line of the user's script that caused them."""

import sys
import warnings

_PASSED_OVER = (
    "threej_backend", "threej_adapters", "pspy", "pymaster", "healpy",
    "functools", "importlib", "contextlib",
)  # fmt: skip


class MaskWarning(UserWarning):
    """A mask or a map is unlikely to give the result that is wanted."""


def warn(message: str, category: type[Warning] = MaskWarning) -> None:
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _PASSED_OVER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
