"""How kernels are compiled and cached."""

import functools
import hashlib
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import llvmlite.binding
import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent.parent
_COMMAND_LINE = ("cli", "batch", "files")
# No kernel allocates, so reference counts would only slow the loops.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}


def inlined(function: Function) -> Function:
    """Mark a formula: it stays plain Python, and is inlined wherever a kernel calls it."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def helper(function: Function) -> Function:
    """Mark a loop that kernels call."""
    return register_jitable(**_OPTIONS)(function)


def compile_kernel(function: Callable[..., Any], variant: object = "") -> Callable[..., Any]:
    """Compile on first call, without the GIL. Call each `variant` with one signature only.

    numba keeps one index file for each function name, checks only that function's own source file,
    and can mix up entries when processes add different ones at once. A name for each variant,
    source tree and CPU avoids all three.
    """
    renamed = types.FunctionType(
        function.__code__, function.__globals__, function.__name__, None, function.__closure__
    )
    digest = hashlib.sha256(f"{_build_identity()}{variant}".encode()).hexdigest()
    renamed.__qualname__ = f"{function.__name__}_{digest[:12]}"
    try:
        return numba.njit(nogil=True, cache=True, **_OPTIONS)(renamed)
    except RuntimeError:  # Neither the install nor the user's cache folder is writable.
        return numba.njit(nogil=True, **_OPTIONS)(renamed)


def kernel_sources() -> list[Path]:
    """Every file that a kernel could draw on: all but the command line's, which none may import."""
    return sorted(
        path
        for path in _PACKAGE.rglob("*.py")
        if path.relative_to(_PACKAGE).parts[0] not in _COMMAND_LINE
    )


@functools.cache
def _build_identity() -> str:
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in kernel_sources())).hexdigest()
    cpu = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    return f"{digest}{cpu}{numba.__version__}"
