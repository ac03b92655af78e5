"""Hides what Linux on x86-64 has and other machines lack, and then runs a module as ``-m`` does."""

import builtins
import ctypes
import io
import mmap
import os
import re
import runpy
import sys

import numpy as np

CALLS = "fork|register_at_fork|sched_.*|posix_f.*|fdatasync|memfd_create|O_DIRECT|MADV_.*"


def without_proc_or_sys(function):
    def guarded(*args, **kwargs):
        if args and re.match(r"/(proc|sys)(/|$)", str(args[0])):
            raise FileNotFoundError(2, "No such file or directory", args[0])
        return function(*args, **kwargs)

    return guarded


def refuse_elf(event, args):
    """Loading by name, or looking a call up in the C library, is refused to our own code alone."""
    if event == "ctypes.dlopen":
        frame = sys._getframe(1)
        while frame.f_globals is vars(ctypes):
            frame = frame.f_back
        assert not frame.f_globals["__name__"].startswith("threej_"), f"it loaded {args[0]}"


def hide():
    # These were built for this machine, and take what they need of it as they are imported.
    import healpy  # noqa: F401
    import numba  # noqa: F401
    import pytest  # noqa: F401
    import scipy.linalg  # noqa: F401

    for module in os, mmap:
        for name in filter(re.compile(CALLS).fullmatch, dir(module)):
            delattr(module, name)
    builtins.open = io.open = without_proc_or_sys(io.open)
    for name in "open", "stat", "listdir", "scandir":
        setattr(os, name, without_proc_or_sys(getattr(os, name)))
    sys.addaudithook(refuse_elf)
    np.longdouble, np.clongdouble = np.float64, np.complex128  # As on Apple's Arm.
    sys.platform = "darwin"


if __name__ == "__main__":
    hide()
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
