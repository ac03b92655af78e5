import numpy as np
import pytest

from tests.support import need
from threej_backend import pixel_window

healpy = need("healpy")

# HEALPix's published windows for T and for polarisation, at l = nside, 3 nside and 4 nside.
PUBLISHED = {
    4: ([0.9435346, 0.6229542, 0.4222841], [0.9546315, 0.6309699, 0.4282642]),
    32: ([0.9529074, 0.6433384, 0.4437667], [0.9530823, 0.6434658, 0.4438623]),
    128: ([0.9539387, 0.6455873, 0.4460753], [0.9539496, 0.6455953, 0.4460813]),
    2048: ([0.954267, 0.6463067, 0.4467958], [0.954267, 0.6463067, 0.4467958]),
}


@pytest.mark.parametrize("nside", PUBLISHED)
def test_against_healpixs_tables(nside):
    for spin, expected in zip((0, 2), PUBLISHED[nside], strict=True):
        found = pixel_window(nside, 4 * nside, spin=spin)[[nside, 3 * nside, 4 * nside]]
        np.testing.assert_allclose(found, expected, rtol=5e-5)


def test_against_the_spectra_of_single_pixels_at_an_nside_that_has_no_table():
    nside, fine = 3, 96
    parents = healpy.vec2pix(nside, *healpy.pix2vec(fine, np.arange(12 * fine**2)))
    quarter = np.flatnonzero(healpy.pix2ang(nside, np.arange(12 * nside**2))[1] < np.pi / 2 - 1e-9)
    power = sum(healpy.anafast(1.0 * (parents == each), lmax=9, iter=0) for each in quarter)
    # The fine pixels are points, so they leave out their own window.
    expected = np.sqrt(power / power[0]) * pixel_window(fine, 9)
    np.testing.assert_allclose(pixel_window(nside, 9), expected, rtol=2e-4)


@pytest.mark.parametrize(
    ("nside", "lmax", "spin", "cause"),
    [(8, 33, 0, "ends at 32"), (8, 8, 1, "spin"), (0, 0, 0, "nside")],
)
def test_bad_arguments(nside, lmax, spin, cause):
    with pytest.raises(ValueError, match=cause):
        pixel_window(nside, lmax, spin=spin)
