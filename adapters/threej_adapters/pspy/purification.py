"""pspy's pure E and B. The host makes a window's derivatives, once, and we analyse the maps."""

import functools
import inspect
from typing import Any

import numpy as np

import threej_backend
from threej_backend.sphere.purification import pure_alm

from .._common.arguments import check_integers, is_double
from .._common.arrays import Array
from .._common.report import HandBack
from .._common.seams import Seam, original, served
from .._common.transforms import check_worthwhile, for_purifying, transform
from .windows import SoMap

_WINDOWS, _ALMS = "pspy.so_window.get_spinned_windows", "pspy.sph_tools.get_pure_alms"


def seams() -> list[Seam]:
    found = []
    for path, ours in (_WINDOWS, _spinned_windows), (_ALMS, _pure_alms):
        module, _, name = path.rpartition(".")
        # It takes the host's signature, which changed after 1.8.4, and the host's own function
        # runs `for_purifying` too if the call is handed back.
        replacement = functools.wraps(original(path))(for_purifying()(ours))
        found.append(Seam(module, name, replacement, copies=(name,)))
    return found


@served(_WINDOWS)
def _spinned_windows(w: SoMap, lmax: int, niter: int) -> tuple[SoMap, ...]:
    if not is_double(w.data):
        raise HandBack("the window is not plain float64")
    windows = tuple(w.copy() for _ in range(4))
    for window, data in zip(windows, _derivatives(w, lmax, niter), strict=True):
        window.data = data.copy()
    return windows


def _derivatives(w: SoMap, lmax: int, niter: int) -> Array:
    def compute() -> Array:
        rows = np.array([each.data for each in original(_WINDOWS)(w, lmax, niter)])
        return type(w.data)(rows, w.data.wcs) if w.pixel == "CAR" else rows

    cache = threej_backend.cache
    return cache.fetch(cache.key(w.data, _WINDOWS, w.pixel, lmax, niter), compute)


@served(_ALMS)
def _pure_alms(*args: Any, **options: Any) -> Array:
    from pspy import so_window

    given = inspect.signature(original(_ALMS)).bind(*args, **options).arguments
    so_map, windows, niter, lmax = (given[name] for name in ("so_map", "window", "niter", "lmax"))
    if so_map.pixel != "HEALPIX" or given.get("theta_range") is not None:
        raise HandBack("it has a theta_range, or CAR pixels, on which it has no iterations to save")
    check_integers(niter, lmax)
    if "spinned_windows" in given:
        spinned = given["spinned_windows"]
    else:
        spinned = so_window.get_spinned_windows(windows[1], lmax, niter=niter)
    weights, maps = [each.data for each in (windows[0], windows[1], *spinned)], so_map.data
    is_plain = type(maps) is np.ndarray and maps.dtype.kind == "f" and len(maps) == 3
    if not is_plain or not all(
        is_double(each) and each.shape == maps.shape[1:] for each in weights
    ):
        raise HandBack("the maps are not T, Q and U on the pixels of float64 windows")
    temperature = maps[0] * weights[0]
    # Some of the host's transforms take UNSEEN for zero, and others do not.
    if not min(temperature.min(), maps[1:].min()) > -1e20:
        raise HandBack("the maps hold UNSEEN or NaN")

    def analyse(rows: Array, spin: int) -> Array:
        return transform(rows if spin else rows[0], lmax, spin, niter, None)

    pair = maps[1:] * [[1.0], [-1.0]] if given.get("alm_conv") == "IAU" else maps[1:]
    with for_purifying(False):
        check_worthwhile(maps.size)
        pure = pure_alm(pair, weights[1], (weights[2:4], weights[4:]), (True, True), analyse)
        return np.vstack([analyse(temperature[None], 0), pure])
