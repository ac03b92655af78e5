"""The tolerances, and what several test modules share."""

import importlib
import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent

#: Against the truth, for each element, as a fraction of Σ|term|.
CONTRACT = 1e-12
#: Against a host or another route, as a fraction of the largest element.
AGREEMENT = 1e-12
#: Harmonic coefficients against a host's, as a fraction of the largest.
COEFFICIENTS = 2e-13
#: A bound wider than this would let a wrong formula through.
WIDEST_BOUND = 1e-6
#: Two roundings to float32, as a fraction of the largest element.
FLOAT32 = 2.0**-23


def need(module):
    """Import a host. It may be missing on a developer's machine, but not under CI."""
    if os.environ.get("CI"):
        return importlib.import_module(module)
    return pytest.importorskip(module)


def assert_agrees(ours, theirs, tolerance=AGREEMENT, condition=1.0):
    """`condition` is the condition number of a matrix that was inverted on the way."""
    assert tolerance * condition <= WIDEST_BOUND, "the bound is too wide to mean anything"
    ours, theirs = np.asarray(ours), np.asarray(theirs)
    assert ours.shape == theirs.shape
    finite = np.isfinite(theirs)
    assert np.array_equal(ours[~finite], theirs[~finite], equal_nan=True), "NaN or inf differ"
    ours, theirs = ours[finite], theirs[finite]
    error, scale = (np.max(np.abs(each), initial=0.0) for each in (ours - theirs, theirs))
    assert error <= tolerance * condition * scale, f"off by {error:.1e} of {scale:.1e}"


def noisy_spectrum(length, seed=0):
    return np.random.default_rng(seed).uniform(0.5, 1.5, length) / (1.0 + np.arange(length)) ** 2


def run_python(*arguments, code=None, env=None, cwd=None, check=True):
    command = [
        sys.executable,
        *(["-c", textwrap.dedent(code)] if code else []),
        *map(str, arguments),
    ]
    result = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | (env or {}), cwd=cwd, timeout=600
    )
    assert not check or result.returncode == 0, result.stdout + result.stderr
    return result


def blocks(page, language):
    """The fenced code on a page of the manual."""
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)
