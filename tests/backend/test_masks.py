import numpy as np
import pytest

import threej_backend as tb
from comparison.sky import survey_mask
from tests.support import assert_agrees, need

healpy = need("healpy")
MASK, OTHER = survey_mask(32), survey_mask(32, 1)
#: The quadrature error of a smooth map at nside 32, after 3 iterations.
PIXEL_ERROR = 1e-6


def test_against_healpy():
    assert_agrees(tb.mask_spectrum(MASK, lmax=95), healpy.anafast(MASK))
    cross = tb.mask_spectrum(MASK, OTHER, lmax=60, iterations=0, threads=1)
    assert_agrees(cross, healpy.anafast(MASK, OTHER, lmax=60, iter=0))


def test_a_dipole_on_either_grid():
    enmap = need("pixell.enmap")
    expected = 4 * np.pi * np.array([1, 1 / 9, 0, 0])
    sphere = 1 + healpy.pix2vec(32, np.arange(12288))[2]
    car = 1 + np.sin(enmap.posmap(*enmap.fullsky_geometry(res=np.deg2rad(3)))[0])
    assert_agrees(tb.mask_spectrum(car, lmax=3), expected)
    assert_agrees(tb.mask_spectrum(sphere, car, lmax=3), expected, PIXEL_ERROR)
    assert (tb.mask_band_limit(sphere), tb.mask_band_limit(car)) == (95, 59)


def test_forms_of_a_mask():
    binary = MASK > 0
    expected = tb.mask_spectrum(1.0 * binary, lmax=40)
    unseen = np.where(binary, 1, healpy.UNSEEN).astype(">f4")
    for given in (
        binary,
        binary.tolist(),
        unseen,
        healpy.ma(unseen),
        np.ma.masked_array(np.ones(12288), ~binary),
    ):
        assert np.array_equal(tb.mask_spectrum(given, lmax=40), expected)
    assert unseen.min() < -1e30
    nested = healpy.reorder(1.0 * binary, r2n=True)
    assert np.array_equal(tb.mask_spectrum(nested, lmax=40, nest=True), expected)


def test_a_mask_that_is_too_coarse():
    with pytest.warns(tb.CoarseMaskWarning, match="l ≤ 95"):
        wl = tb.mask_spectrum(MASK, lmax=200)
    assert np.array_equal(wl, np.pad(tb.mask_spectrum(MASK, lmax=95), (0, 105)))


@pytest.mark.parametrize(
    ("mask", "cause"),
    [
        (np.ones(100), "neither"),
        (np.ones((9, 9)), "neither"),
        (np.full(48, np.nan), "NaN"),
        (MASK * 1j, "complex"),
    ],
)
def test_bad_masks(mask, cause):
    with pytest.raises((ValueError, TypeError), match=f"other.*{cause}"):
        tb.mask_spectrum(MASK, mask, lmax=3)
