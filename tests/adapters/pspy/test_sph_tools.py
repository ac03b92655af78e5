import numpy as np
import pytest

import threej_adapters
from tests.adapters.pspy.windows import car_window, healpix_window, pspy
from tests.support import COEFFICIENTS, assert_agrees, need
from threej_backend import cache
from threej_backend.sphere import transforms
from threej_backend.sphere._grids.pixels import SMALL_MAP

healpy, enmap = need("healpy"), need("pixell.enmap")


def polarised(window):
    maps = window.copy()
    maps.data = window.data * np.random.default_rng(0).normal(size=(3, *window.data.shape))
    maps.ncomp = 3
    return maps


def car(shape, wcs):
    dec, ra = enmap.posmap(shape, wcs)
    return pspy.so_map.from_enmap(enmap.ndmap(np.cos(dec) * (2 + np.sin(3 * ra + dec)), wcs))


def changed(window, change):
    window.data = change(window.data)
    return window


BAND = np.deg2rad([-50, 20])
SERVED = {
    "HEALPix": lambda: healpix_window(0),
    "HEALPix T, Q and U": lambda: polarised(healpix_window(0)),
    "UNSEEN": lambda: changed(healpix_window(0), lambda m: np.where(m == 0, healpy.UNSEEN, m)),
    "HEALPix float32": lambda: changed(healpix_window(0), np.float32),
    "CAR": lambda: car_window(0),
    "CAR T, Q and U": lambda: polarised(car_window(0)),
    "CAR upside down": lambda: changed(car_window(0), lambda m: m[::-1, ::-1]),
    "CAR band": lambda: car(*enmap.band_geometry(BAND, res=np.deg2rad(2), variant="fejer1")),
    "CAR patch": lambda: changed(car_window(0), lambda m: m[20:60, 30:90]),
}
HANDED_BACK = {
    "CAR float32": lambda: changed(car_window(0), lambda m: m.astype(np.float32)),
    "full sky": lambda: car(*enmap.fullsky_geometry(res=np.deg2rad(2))),
}


@pytest.mark.parametrize("niter", [1, 3])
@pytest.mark.parametrize("case", SERVED)
def test_against_the_host(case, niter, monkeypatch):
    monkeypatch.setattr(transforms, "SMALL_MAP", 0)
    maps = SERVED[case]()
    theirs = pspy.sph_tools.map2alm(maps, niter, 90)
    threej_adapters.install("pspy")
    ours = pspy.sph_tools.map2alm(maps, niter, 90)
    assert ours.dtype == theirs.dtype and not cache.size
    assert_agrees(ours, theirs, COEFFICIENTS)
    assert pspy.sph_tools.map2alm(maps, niter, 90, dtype=np.complex64).dtype == np.complex64


@pytest.mark.hands_back("float32", "does not iterate", everything=True)
@pytest.mark.parametrize("case", HANDED_BACK)
def test_the_rest_is_the_hosts(case):
    maps = HANDED_BACK[case]()
    theirs = pspy.sph_tools.map2alm(maps, 3, 80)
    threej_adapters.install("pspy")
    assert np.array_equal(pspy.sph_tools.map2alm(maps, 3, 80), theirs)


@pytest.mark.hands_back("too small", everything=True)
def test_a_small_map_is_the_hosts(monkeypatch):
    monkeypatch.setattr("threej_adapters._common.transforms.SMALL_MAP", SMALL_MAP)
    threej_adapters.install("pspy")
    pspy.sph_tools.map2alm(healpix_window(0), 3, 80)
    assert threej_adapters.status().handed_back


@pytest.mark.hands_back("purification amplifies", everything=True)
def test_purification_keeps_the_hosts_rounding():
    given = polarised(healpix_window(0)), (healpix_window(0), healpix_window(1)), 3, 60
    theirs = pspy.sph_tools.get_pure_alms(*given)
    threej_adapters.install()
    assert np.array_equal(pspy.sph_tools.get_pure_alms(*given), theirs)
