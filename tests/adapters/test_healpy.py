import re

import numpy as np
import pytest

import threej_adapters
from comparison.sky import survey_mask
from tests.support import COEFFICIENTS, assert_agrees, need
from threej_backend import cache
from threej_backend.sphere import transforms

healpy, fits = need("healpy"), need("astropy.io.fits")
NSIDE = 16
MASK = survey_mask(NSIDE)
MAPS = np.random.default_rng(0).normal(size=(3, len(MASK)))
UNSEEN = np.where([MASK > 0, MASK[::-1] > 0, MASK > 0.5], MAPS, healpy.UNSEEN)


@pytest.fixture(autouse=True)
def small_maps_take_the_filter(monkeypatch):
    monkeypatch.setattr(transforms, "SMALL_MAP", 0)
    monkeypatch.setattr("threej_adapters.healpy._WORTH_THE_KERNELS", 0)


def compare(function, given, *args, **options):
    before = np.array(given)
    theirs = function(given, *args, **options)
    with threej_adapters.installed():
        ours = function(given, *args, **options)
    assert type(ours) is type(theirs) and np.asarray(ours).dtype == np.asarray(theirs).dtype
    assert_agrees(ours, theirs, COEFFICIENTS)
    assert np.array_equal(given, before, equal_nan=True)


FORMS = {
    "T": MAPS[0],
    "one row": MAPS[:1],
    "T, Q and U": MAPS,
    "a list": list(MAPS),
    "zeros for T": MAPS * [[0], [1], [1]],
    "UNSEEN": UNSEEN,
    "float32 with UNSEEN": UNSEEN.astype(np.float32),
    "big-endian": MAPS.astype(">f8"),
    "strided": np.asfortranarray(MAPS),
    "integers": (9 * MASK).astype(int),
    "masked": healpy.ma(UNSEEN),
    "a list of masked": [healpy.ma(each) for each in UNSEEN],
}
OPTIONS = [
    {"iter": 0},
    {"iter": 1, "lmax": 20},
    {"lmax": 60, "mmax": 60},
    {"iter": 0, "lmax": 30, "mmax": 7},
    {"pol": False},
    {"gal_cut": 30},
    {"gal_cut": 12.5, "use_weights": True},
    {"use_weights": True, "iter": 0},
]


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_a_map(form):
    compare(healpy.map2alm, FORMS[form])


@pytest.mark.hands_back("stop at an mmax")
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_options(options):
    compare(healpy.map2alm, UNSEEN, **options)
    compare(healpy.anafast, MAPS, UNSEEN, **options)


def test_calls_that_are_built_on_it():
    compare(healpy.smoothing, MAPS, fwhm=0.2)
    compare(healpy.smoothing, MAPS[0], fwhm=0.2, nest=True, iter=1)
    compare(healpy.map2alm, healpy.ud_grade(MAPS[0], 8).repeat(9))  # An nside of 24.


@pytest.mark.parametrize("spin", [1, 2, 3])
def test_any_spin(spin):
    mmax = 20 if spin == 3 else None
    compare(lambda maps: healpy.map2alm_spin(maps, spin, 30, mmax), UNSEEN[1:].copy())


@pytest.mark.parametrize("nside", [2, 3, 6, 16])
def test_pixel_weights(nside, tmp_path):
    rng = np.random.default_rng(nside)
    values = rng.uniform(-0.2, 0.2, (3 * nside + 1) * (nside + 1) // 4)
    table = fits.BinTableHDU.from_columns(
        [fits.Column("COMPRESSED PIXEL WEIGHTS", "D", array=values)]
    )
    table.header["NSIDE"] = nside
    (tmp_path / "full_weights").mkdir()
    table.writeto(tmp_path / f"full_weights/healpix_full_weights_nside_{nside:04d}.fits")
    maps = rng.normal(size=(3, 12 * nside**2)).astype(np.float32)
    compare(healpy.map2alm, maps, use_pixel_weights=True, datapath=str(tmp_path))


@pytest.mark.hands_back("stops at mmax", "holds NaN", "spin 0", everything=True)
@pytest.mark.parametrize(
    "call",
    [
        lambda: healpy.map2alm(MAPS, mmax=9),
        lambda: healpy.map2alm(np.where(MASK > 0, MASK, np.nan)),
        lambda: healpy.map2alm_spin(MAPS[1:], 0),
    ],
)
def test_the_rest_is_the_hosts(call):
    theirs = call()
    threej_adapters.install("healpy")
    assert_agrees(call(), theirs)
    assert threej_adapters.status().handed_back


@pytest.mark.hands_back("as many as healpy takes", "weights cannot be read", everything=True)
@pytest.mark.parametrize(
    ("maps", "options"), [(MAPS[:2], {}), (MAPS, {"use_weights": True, "datapath": "nowhere"})]
)
def test_the_hosts_errors(maps, options):
    with pytest.raises((ValueError, OSError)) as expected:
        healpy.map2alm(maps, **options)
    threej_adapters.install("healpy")
    with pytest.raises(expected.type, match=re.escape(str(expected.value))):
        healpy.map2alm(maps, **options)


def test_a_map_is_kept_only_once_it_is_seen_again():
    threej_adapters.install("healpy")
    for seed in range(3):
        healpy.map2alm(MAPS[0] + seed)
    assert not cache.size
    found = [healpy.map2alm(MAPS[0]) for _ in range(3)]
    assert (cache.misses, cache.hits) == (1, 2) and cache.size == found[0].nbytes
    found[-1][:] = 0
    assert np.array_equal(healpy.map2alm(MAPS[0]), found[0])
    assert not np.array_equal(healpy.map2alm(MAPS[0], iter=2), found[0])


def test_spectra_of_coefficients():
    alms = healpy.map2alm(MAPS) + 1j  # healpy ignores the imaginary part at m = 0.
    compare(healpy.alm2cl, alms[0])
    compare(healpy.alm2cl, list(alms), alms[::-1], lmax_out=20)
    compare(healpy.alm2cl, alms[:1], alms[1], lmax=47, mmax=47)
    compare(healpy.alm2cl, alms, nspec=4)
