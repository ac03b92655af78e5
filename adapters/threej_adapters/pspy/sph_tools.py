"""pspy's harmonic transform, with healpy's weights for HEALPix and pixell's for CAR."""

import functools
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._common import sources
from .._common.arguments import check_integers
from .._common.arrays import Array
from .._common.report import HandBack
from .._common.seams import served
from .._common.transforms import check_worthwhile, remembered, transform
from .windows import SoMap

__all__ = ["map2alm"]

_PATH = "pspy.sph_tools.map2alm"
_PIXELL_STEPS = ("map2alm", "map2alm_cyl", "map2alm_raw_cyl", "map2buffer", "jacobi_inverse")


def map2alm(
    map: SoMap, niter: int, lmax: int, theta_range: Any = None, dtype: DTypeLike = np.complex128
) -> Array:
    """See ``pspy.sph_tools.map2alm``."""
    compute = functools.partial(_map2alm, map, niter, lmax, theta_range, dtype)
    if not isinstance(map.data, np.ndarray):
        return compute()
    return remembered(_PATH, map.data, (map.pixel, niter, lmax, theta_range, dtype), compute)


@served(_PATH)
def _map2alm(
    map: SoMap, niter: int, lmax: int, theta_range: Any = None, dtype: DTypeLike = np.complex128
) -> Array:
    check_worthwhile(np.size(map.data))
    check_integers(niter, lmax)
    if not isinstance(map.data, np.ndarray) or np.ma.isMaskedArray(map.data):
        raise HandBack("the map is not a plain array")
    if map.pixel == "HEALPIX" and theta_range is None:
        values, rings, axes = map.data, None, 1
    elif map.pixel == "CAR":
        (values, rings), axes = _as_pixell_lays_it_out(map.data, niter), 2
    else:
        raise HandBack("it has a theta_range, or pixels of another kind")
    if values.shape[:-axes] not in ((), (3,)):
        raise HandBack("the map is neither T nor T, Q and U")
    if values.ndim == axes:
        return transform(values, lmax, 0, niter, rings).astype(dtype, copy=False)
    temperature = transform(values[0], lmax, 0, niter, rings)
    return np.vstack([temperature, transform(values[1:], lmax, 2, niter, rings)], dtype=dtype)


def _as_pixell_lays_it_out(data: Any, niter: int) -> tuple[Array, Any]:
    """The map from north to south and towards greater longitude, and its rings."""
    import ducc0
    from pixell import curvedsky

    if not niter:
        raise HandBack("there are no iterations to save")
    if data.dtype != np.float64:
        raise HandBack(f"pixell transforms {data.dtype} in its own way")
    steps = {f"pixell.curvedsky.{name}": getattr(curvedsky, name, None) for name in _PIXELL_STEPS}
    if not all(sources.is_known(*step) for step in steps.items()):
        raise HandBack("this pixell's transform is not a version that the adapter knows")
    info = curvedsky.analyse_geometry(data.shape, data.wcs)
    if info.case in ("2d", "general"):
        raise HandBack("pixell does not iterate on this grid")
    if grid := info.ducc_geo and info.ducc_geo.name:
        count, first = data.shape[-2], info.ypad[0]
        weights = ducc0.sht.experimental.get_gridweights(grid, count + sum(info.ypad))
        weights = weights[first : first + count] / info.ducc_geo.nx
    else:
        weights = data.pixsizemap(separable=True, broadcastable=True)[:, 0]
        weights = weights[::-1] if info.flip[0] else weights
    flipped = curvedsky.flip_geometry(data.shape, data.wcs, info.flip)
    padding = np.array([[0, info.xpad[0]], [0, info.xpad[1]]])
    layout = curvedsky.get_ring_info(*curvedsky.pad_geometry(*flipped, padding))
    rings = layout.theta, layout.nphi, layout.phi0, np.asarray(weights)
    return curvedsky.flip_array(np.asarray(data), info.flip), rings
