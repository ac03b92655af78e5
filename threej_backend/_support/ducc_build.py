"""How the installed ducc0 was compiled, which its version number does not say."""

import importlib.util
import os

from .resources import has_avx2

_LIMIT = "DUCC0_MAX_PSABI_LEVEL"
_REINSTALL = 'python -m pip install --force-reinstall --no-deps "ducc0>=0.42"'


def ducc_lanes() -> int:
    """How many doubles its vectors hold here, or 0 if it is missing or too old to say."""
    try:
        return importlib.import_module("ducc0").misc.native_vector_lengths()[1]
    except (AttributeError, ImportError):
        return 0


def slow_ducc_advice() -> str:
    """Empty unless it leaves this CPU's wide vectors unused."""
    if not (has_avx2() and importlib.util.find_spec("ducc0")) or (lanes := ducc_lanes()) >= 4:
        return ""
    fault = f"uses only {lanes} lanes" if lanes else "is too old to say if it makes use"
    cure = f"unset {_LIMIT}" if _LIMIT in os.environ else _REINSTALL
    return f"this ducc0 {fault} of the CPU's vectors. For faster transforms, run: {cure}"
