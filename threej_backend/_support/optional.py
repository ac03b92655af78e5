"""Imports of optional dependencies."""

import importlib
from types import ModuleType

# A FITS mask needs several of these, and asking for one at a time would fail twice.
_TOGETHER = {"maps": "ducc0 healpy astropy pixell"}


def require(module: str, purpose: str, extra: str) -> ModuleType:
    """Import `module`, or raise an ImportError that says what to install."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise
        raise ImportError(
            f"{purpose} needs {package}: run `pip install {_TOGETHER.get(extra, package)}`, "
            f"or install threej-backend with its [{extra}] extra"
        ) from None
