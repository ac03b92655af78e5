import numpy as np
import pytest
from scipy.signal import lfilter

from tests.support import need
from threej_backend.sphere._grids.order import evident_order

healpy = need("healpy")


def sky(nside, slope, rng):
    l = healpy.Alm.getlm(3 * nside - 1)[0]
    alm = rng.normal(size=(len(l), 2)) @ [1, 1j] * (l + 1.0) ** (slope / 2)
    return healpy.alm2map(alm, nside)


@pytest.mark.parametrize("nside", [32, 128])
def test_skies_and_masks_show_their_order(nside):
    rng = np.random.default_rng(nside)
    height = np.dot([0.6, 0, 0.8], healpy.pix2vec(nside, np.arange(12 * nside**2)))
    cmb = sky(nside, -2, rng)
    cut = [np.where(height > 0.8, cmb, outside) for outside in (0, np.nan, healpy.UNSEEN)]
    blocks = healpy.ud_grade(rng.random(48), nside)
    for values in cmb, cmb.astype(">f4") + 100, sky(nside, -1, rng), *cut, height > 0.9, blocks:
        assert evident_order(values) == "ring"
        assert evident_order(healpy.reorder(values, r2n=True)) == "nested"


@pytest.mark.parametrize("nside", [8, 16, 64, 128])
def test_no_false_alarm(nside):
    rng = np.random.default_rng(nside)
    x, _, z = healpy.pix2vec(nside, np.arange(12 * nside**2))
    white = rng.normal(size=len(z))
    assert {evident_order(each) for each in (white, 0 * z, 0 * z + 1, np.nan * z)} == {None}
    zonal = [z, abs(z) > 0.3, z + 1e-4 * white, (abs(z) > 0.3) * (white < 2.5), np.sin(40 * z) > 0]
    noises = [white * np.exp(3 * z), white * (x > 0.8), lfilter([1], [1, -0.98], white)]
    for values in *zonal, *noises, rng.poisson(0.3, len(z)), sky(nside, 6, rng):
        assert evident_order(values) != "nested"
        assert evident_order(healpy.reorder(values, r2n=True)) != "ring"
