"""All that can be checked with no GPU, and the same checks on hardware where there is one."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pytest

import threej_adapters
from tests.support import ROOT, need, run_python
from threej_backend import coupling_kernel
from threej_backend.coupling._engine.cuda.direct import count_elements, locate

HERE = Path(__file__).parent
HAS_GPU = need("numba.cuda").is_available()


def run_checks(simulated):
    env = {"NUMBA_ENABLE_CUDASIM": str(int(simulated))}
    result = run_python("-m", "pytest", "-q", HERE / "checks.py", env=env, cwd=ROOT)
    assert int(re.search(r"(\d+) passed", result.stdout)[1]) > 20


def test_the_kernels_in_the_simulator():
    run_checks(simulated=True)


@pytest.mark.skipif(not HAS_GPU, reason="there is no GPU")
def test_the_kernels_on_a_gpu():
    run_checks(simulated=False)


def test_every_kernel_assembles_for_sm_80_without_spills():
    need("numba_cuda")
    reports = json.loads(run_python(HERE / "assemble.py").stdout)
    sources = "".join(
        path.read_text() for path in (ROOT / "threej_backend/coupling/_engine/cuda").glob("*.py")
    )
    kernels = re.findall(r"@cuda\.jit\ndef (\w+)", sources) + re.findall(
        r"cuda\.jit\((\w+)\)", sources
    )
    assert {report["function"] for report in reports.values()} == set(kernels)
    for name, report in reports.items():
        assert set(re.findall(r"(\d+) bytes spill", report["ptxas"])) == {"0"}, name
        # A 32-bit product of the block's index and size would wrap past 2³¹ elements.
        block = re.search(r"mov\.u32\s+(%r\d+), %ctaid\.x", report["ptx"])[1]
        assert not re.search(rf"(mad|mul)\.lo\.[su]32[^;]*{block}\b", report["ptx"]), name
        if report["function"] == "march":  # A block of 512 threads has 65,536 registers.
            assert int(re.search(r"Used (\d+) registers", report["ptxas"])[1]) <= 128


@pytest.mark.parametrize(
    ("top", "last", "band"), [(0, 9, 20), (3, 30, 4), (25, 30, 9), (0, 5, 0), (7, 7, 7)]
)
def test_the_triangle_is_numbered_in_order(top, last, band):
    elements = [(a, d) for a in range(top, last + 1) for d in range(min(last - a, band) + 1)]
    assert [locate(index, top, last, band) for index in range(len(elements))] == elements
    for bottom in range(top, last + 2):
        assert count_elements(top, bottom, last, band) == sum(a < bottom for a, _ in elements)


@pytest.mark.parametrize("last", [70_000, 3_000_000, 400_000_000])
def test_the_numbering_is_exact_past_2_to_the_31(last):
    """Compiled, so that the arithmetic is int64 and float64 as on the device."""
    compiled = need("numba").njit(lambda index, last: locate(index, 0, last, last))
    assert count_elements(0, last + 1, last, last) == math.comb(last + 2, 2) > 2**31
    for a in [1, last, *map(int, np.random.default_rng(0).integers(1, last, 300))]:
        first = count_elements(0, a, last, last)
        assert compiled(first, last) == (a, 0)
        assert compiled(first - 1, last) == (a - 1, last - a + 1)


@pytest.mark.skipif(HAS_GPU, reason="there is a GPU")
def test_without_a_gpu_the_error_says_what_to_do():
    with pytest.raises(RuntimeError, match=r"no usable GPU.*device='cpu'"):
        coupling_kernel([1.0], 3, device="cuda")
    with pytest.raises(RuntimeError, match="no usable GPU"):
        threej_adapters.install(device="cuda")
