"""pspy's analytic covariances, on inputs that have no symmetry to hide a wrong index."""

import itertools

import numpy as np
import pytest

import threej_adapters
from tests.adapters.pspy.windows import binning_file, healpix_window, pspy
from tests.support import FLOAT32, assert_agrees
from threej_adapters.pspy.cov_routines import COUPLINGS

LMAX, SIZE, BINS = 44, 42, 4
pytestmark = pytest.mark.filterwarnings("ignore::threej_backend.CovarianceWarning")
ARRAYS = ["act&f090", "act&f150", "planck&f143"]
NAMES = ["".join(pair) for pair in itertools.product("TEB", repeat=2)]
RNG = np.random.default_rng(0)
SIGNAL, NOISE = (
    {key: RNG.normal(size=SIZE) for key in itertools.product(ARRAYS, ARRAYS, NAMES)} for _ in "sn"
)
FIELDS = ["".join(pair) for pair in itertools.product("TEB", "abcd")]
CLS = {one + other: RNG.normal(size=SIZE) for one, other in itertools.product(FIELDS, repeat=2)}
LOPSIDED = {name: RNG.normal(size=(SIZE, SIZE)) for name in COUPLINGS}
SYMMETRIC = {name: matrix + matrix.T for name, matrix in LOPSIDED.items()}
SPLITS = {"act": 4, "planck": 2}


@pytest.fixture
def binning(tmp_path):
    return binning_file(tmp_path)


def inverses(binned, seed):
    rng, side = np.random.default_rng(seed), BINS if binned else SIZE
    return {
        f"spin{x}xspin{y}": rng.normal(size=(side * (4 if x and y else 1),) * 2)
        for x, y in itertools.product((0, 2), repeat=2)
    }


def compare(name, *arguments, tolerance=1e-12, **options):
    theirs = getattr(pspy.so_cov, name)(*arguments, **options)
    with threej_adapters.installed("pspy"):
        ours = getattr(pspy.so_cov, name)(*arguments, **options)
    assert ours.dtype == np.asarray(theirs).dtype
    assert_agrees(ours, theirs, tolerance)


@pytest.mark.parametrize("binned", [True, False])
@pytest.mark.parametrize("options", [{}, {"cov_T_E_only": False}, {"old_way": True}], ids=str)
@pytest.mark.parametrize("element", [(0, 0, 0, 0), (0, 1, 0, 1), (0, 2, 1, 2), (2, 1, 1, 0)])
def test_generalized(element, options, binned, binning):
    names, sides = [ARRAYS[i] for i in element], (inverses(binned, 0), inverses(binned, 1))
    arguments = LOPSIDED, names, SPLITS, SIGNAL, NOISE, LMAX, binning, *sides, binned
    compare("generalized_cov_spin0and2", *arguments, **options)


@pytest.mark.parametrize("zero", [0, 0.0, np.float32(0)])
def test_a_noise_that_is_a_plain_number(zero, binning):
    noise = {key: cl if key[0] == key[1] else zero for key, cl in NOISE.items()}
    arguments = LOPSIDED, ARRAYS[1:] * 2, SPLITS, SIGNAL, noise, LMAX, binning
    compare("generalized_cov_spin0and2", *arguments, inverses(True, 0), inverses(True, 1))


def test_generalized_on_saved_inverses(binning, tmp_path):
    """Real inverses repeat their blocks, and those are found by their values."""
    windows, prefix = (healpix_window(0), healpix_window(1)), str(tmp_path / "saved")
    made, _ = pspy.so_mcm.mcm_and_bbl_spin0and2(windows, binning, LMAX, 0, binned_mcm=False)
    with threej_adapters.installed("pspy"):
        pspy.so_mcm.mcm_and_bbl_spin0and2(
            windows, binning, LMAX, 0, binned_mcm=False, save_file=prefix
        )
    mapped = {key: np.load(f"{prefix}_mode_coupling_inv_{key}.npy", mmap_mode="r") for key in made}
    single = {key: matrix.astype(np.float32) for key, matrix in mapped.items()}
    for sides in (mapped, made), (mapped, mapped), (single, mapped):
        arguments = SYMMETRIC, ARRAYS[:2] * 2, SPLITS, SIGNAL, NOISE, LMAX, binning, *sides, False
        compare("generalized_cov_spin0and2", *arguments, cov_T_E_only=False)


@pytest.mark.parametrize("binned", [True, False])
def test_float32_is_summed_in_float64(binned, binning):
    sides = inverses(binned, 0), inverses(binned, 1)
    arguments = SYMMETRIC, ARRAYS[:2] * 2, SPLITS, SIGNAL, NOISE, LMAX, binning, *sides, binned
    compare("generalized_cov_spin0and2", *arguments, dtype=np.float32, tolerance=8 * FLOAT32)


@pytest.mark.parametrize("binned", [True, False])
@pytest.mark.parametrize("t_and_e", [True, False])
def test_one_survey(binned, t_and_e, binning):
    sides = inverses(binned, 0), inverses(binned, 1)
    compare("cov_spin0and2", CLS, SYMMETRIC, binning, LMAX, *sides, binned, t_and_e)
    scalars = (side["spin0xspin0"] for side in sides)
    compare("cov_spin0", CLS, LOPSIDED, binning, LMAX, *scalars, binned)


@pytest.mark.hands_back("not symmetric", "differ in length", everything=True)
def test_what_is_unusual_goes_to_the_host(binning):
    arguments = CLS, LOPSIDED, binning, LMAX, inverses(True, 0), inverses(True, 1)
    theirs = pspy.so_cov.cov_spin0and2(*arguments)
    threej_adapters.install("pspy")
    assert_agrees(pspy.so_cov.cov_spin0and2(*arguments), theirs)
    with pytest.raises(ValueError, match="broadcast"):
        pspy.so_cov.cov_spin0and2(CLS | {"TaTc": np.ones(5)}, SYMMETRIC, *arguments[2:])


@pytest.mark.hands_back("has replaced chi", everything=True)
def test_a_helper_that_the_script_replaces_is_heeded(binning, monkeypatch):
    sides = inverses(True, 0), inverses(True, 1)
    threej_adapters.install("pspy")
    monkeypatch.setattr(pspy.so_cov, "chi", lambda *arguments: 0.0)
    arguments = SYMMETRIC, ARRAYS[:1] * 4, SPLITS, SIGNAL, NOISE, LMAX, binning, *sides
    assert not pspy.so_cov.generalized_cov_spin0and2(*arguments).any()


@pytest.mark.parametrize("element", [(0, 0, 0, 0), (0, 1, 1, 2), (0, 1, 0, 1)])
@pytest.mark.parametrize("t_and_e", [True, False])
def test_beams(element, t_and_e, binning):
    beams = dict(zip([tuple(each.split("&")) for each in ARRAYS], LOPSIDED.values(), strict=False))
    names = [ARRAYS[i] for i in element]
    compare("covariance_element_beam", names, SIGNAL, beams, binning, LMAX, t_and_e)


def test_anisotropic_noise(binning):
    levels = {f"T{field}": RNG.uniform(size=SIZE) for field in "abcd"}
    side, couplings = inverses(True, 0)["spin0xspin0"], list(LOPSIDED.values())[:8]
    compare("cov_spin0_aniso1", CLS, levels, couplings, binning, LMAX, side, side)
