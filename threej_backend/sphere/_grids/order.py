"""Which order a HEALPix map is in, as far as its pixels show."""

import numpy as np

from ..._support.arrays import Array
from .pixels import healpix_nside
from .ring_maps import ducc

_PROBES = 1 << 20
_SAMPLES = 1 << 14
_SMOOTHER = 2.5
_LEAST_STEPS = 100


def evident_order(values: Array) -> str | None:
    """The order in which neighbours on the sky are far more alike, if there is one."""
    nside = healpix_nside(values.shape) or 0
    if nside < 8 or nside & (nside - 1):
        return None
    if values.dtype.kind == "f" and np.isnan(values.min()):  # A map's unobserved pixels.
        values = np.nan_to_num(values)
    rng = np.random.default_rng(0)
    count = len(values) - 1
    probes = np.arange(count) if count <= _PROBES else rng.integers(count, size=_PROBES)
    # A band of latitude is one run of pixels, and a run is compact in either order.
    changes = np.count_nonzero(values[probes] != values[probes + 1]) * count / len(probes)
    pixels = rng.permutation(probes[values[probes] != 0])[:_SAMPLES]
    if changes <= 8 or _is_zonal(values, probes, nside):
        return None
    steps, roughness = {}, {}
    for order, scheme in ("ring", "RING"), ("nested", "NEST"):
        neighbours = ducc().healpix.Healpix_Base(nside, scheme).neighbors(pixels)
        around = values[np.where(neighbours < 0, pixels[:, None], neighbours)].astype(float)
        differences = np.abs(around - values[pixels, None])
        steps[order], roughness[order] = np.count_nonzero(differences), differences.sum()
    smooth, rough = sorted(roughness, key=roughness.__getitem__)
    is_clear = steps[rough] > _LEAST_STEPS and roughness[rough] > _SMOOTHER * roughness[smooth]
    return smooth if is_clear else None


def _is_zonal(values: Array, probes: Array, nside: int) -> bool:
    """Whether, in RING order, the map is constant along every ring."""
    base = ducc().healpix.Healpix_Base(nside, "RING")
    changing = probes[values[probes] != values[probes + 1]][:_SAMPLES]
    return bool((base.pix2ang(changing)[:, 0] != base.pix2ang(changing + 1)[:, 0]).all())
