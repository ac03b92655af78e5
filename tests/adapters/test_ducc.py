import numpy as np
import pytest

import threej_adapters
from tests.support import AGREEMENT, FLOAT32, assert_agrees, need, noisy_spectrum
from threej_adapters.ducc import coupling_matrix_rect

experimental = need("ducc0").misc.experimental
# The second name came with ducc0 0.42.
NAMES = ["coupling_matrix_rect", "coupling_matrix_rect_new"]
NAMES = NAMES[: 1 + hasattr(experimental, NAMES[1])]
OPTYPE = (0, 0, 4, 1, 3, 2, 4, 4)
SPECTRA = np.array([noisy_spectrum(260, seed) for seed in range(len(OPTYPE))])


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("shape", [(201, 201), (90, 170), (170, 90)])
@pytest.mark.parametrize("toeplitz", [(), (20, 60, 15), (500, 3, 3)])
@pytest.mark.parametrize(("dtype", "tolerance"), [("f8", AGREEMENT), ("f4", 4 * FLOAT32)])
def test_against_ducc0(name, shape, toeplitz, dtype, tolerance):
    theirs = getattr(experimental, name)(
        SPECTRA, OPTYPE, np.zeros((11, *shape), dtype), 0, *toeplitz
    )
    res = np.full((11, *shape), np.nan, dtype)
    with threej_adapters.installed("ducc"):
        assert getattr(experimental, name) is coupling_matrix_rect
        assert getattr(experimental, name)(SPECTRA, OPTYPE, res, 0, *toeplitz) is res
    for pair in zip(res, theirs, strict=True):
        assert_agrees(*pair, tolerance)


def test_a_strided_result():
    res = np.zeros((60, 60, 22))[:, :, ::2].T
    coupling_matrix_rect(spec=SPECTRA, optype=OPTYPE, res=res, nthreads=2)
    assert_agrees(res, experimental.coupling_matrix_rect(SPECTRA, OPTYPE, np.zeros((11, 60, 60))))


def test_exact_ignores_toeplitz_requests():
    exact = coupling_matrix_rect(SPECTRA, OPTYPE, np.zeros((11, 90, 90)))
    with threej_adapters.installed("ducc", exact=True):
        asked = coupling_matrix_rect(SPECTRA, OPTYPE, np.zeros((11, 90, 90)), 1, 20, 60, 15)
    assert np.array_equal(asked, exact)


@pytest.mark.parametrize(
    "arguments",
    [
        ((0,), np.zeros((1, 9, 9))),
        ((5,) * 8, np.zeros((8, 9, 9))),
        (OPTYPE, np.zeros((8, 9, 9))),
        (OPTYPE, np.zeros((11, 9, 9), int)),
        (OPTYPE, np.zeros((11, 9, 30)), 1, 4, 20, 2),
    ],
)
def test_the_hosts_errors(arguments):
    for function in (coupling_matrix_rect, experimental.coupling_matrix_rect):
        with pytest.raises(RuntimeError):
            function(SPECTRA, *arguments)


@pytest.mark.parametrize(("singleprec", "tolerance"), [(False, AGREEMENT), (True, 4 * FLOAT32)])
@pytest.mark.parametrize("toeplitz", [{}, {"l_exact": 20, "l_toeplitz": 60, "dl_band": 15}])
def test_the_routine_that_no_release_has(singleprec, tolerance, toeplitz):
    name = "coupling_matrix_spin0and2_new"
    theirs = experimental.coupling_matrix_rect(SPECTRA, OPTYPE, np.zeros((11, 91, 91)), **toeplitz)
    was_there = hasattr(experimental, name)
    with threej_adapters.installed():
        supplied = getattr(experimental, name)
        ours = supplied(SPECTRA, 90, np.array(OPTYPE), singleprec=singleprec, **toeplitz)
        res = np.empty_like(ours)
        assert supplied(SPECTRA, 90, OPTYPE, 1, res, singleprec, **toeplitz) is res
        with pytest.raises(RuntimeError, match="res is"):
            supplied(SPECTRA, 90, OPTYPE, res=res, singleprec=not singleprec)
    assert hasattr(experimental, name) == was_there
    assert ours.dtype == ("f4" if singleprec else "f8") and np.array_equal(res, ours)
    for pair in zip(ours, theirs, strict=True):
        assert_agrees(*pair, tolerance)
