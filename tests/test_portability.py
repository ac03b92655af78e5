"""Nothing needs Linux or x86-64, and the tests for another machine reach every kernel."""

import re

import numpy as np

import threej_backend as tb
from tests import every_kernel
from tests.support import ROOT, assert_agrees, need, run_python
from threej_backend.sphere._filter.ring_modes import layout_of


def run_without_linux(*arguments):
    need("ducc0"), need("healpy")
    return run_python("-m", "tests.without_linux", *arguments, cwd=ROOT).stdout


def test_every_kernel_is_reached_without_linux(tmp_path):
    said = run_without_linux("tests.every_kernel", "-q", f"--basetemp={tmp_path}/inner")
    assert "not reached: none" in said and "skipped" not in said


def test_a_kernel_that_was_not_reached_is_named():
    code = """
        import threej_backend as tb
        from tests.every_kernel import unreached
        before = unreached()
        tb.threej_000(2, 2, 2)
        assert "symbols.py: fill_symbols" in set(before) - set(unreached()) and unreached()
    """
    run_python(code=code, cwd=ROOT)
    assert len(set(every_kernel.declared())) > 20


def test_commands_run_without_linux(tmp_path):
    assert "memory available" in run_without_linux("threej_backend", "info")
    wl, output = tmp_path / "wl.npy", tmp_path / "matrix.npy"
    np.save(wl, [4 * np.pi] + [0] * 3200)
    # It is large enough for memory to be checked, and for the file's space to be reserved.
    run_without_linux("threej_backend", "matrix", wl, "--lmax", 1600, "-o", output)
    assert_agrees(np.load(output).squeeze(), np.eye(1601))


def test_no_source_names_a_long_double_or_one_cpus_instructions():
    names = re.compile(r"longdouble|float128|complex256|llvm\.(x86|aarch64)|InlineAsm|\.asm\(")
    for package in "threej_backend", "adapters":
        for path in (ROOT / package).rglob("*.py"):
            assert not names.search(path.read_text("utf-8")), path


def test_the_phase_of_a_long_ring_keeps_its_digits():
    mpmath, rings = need("mpmath"), tb.Rings([1.0], 43_199, 3.1, 1.0)
    with mpmath.workdps(40):
        exact = complex(mpmath.expj(43_199 * mpmath.mpf(3.1)))
    assert_agrees(layout_of(rings, np.array([9])).twist, [exact], 1e-15)
