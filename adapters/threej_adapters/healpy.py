"""The adapter for healpy's analyses.

It replaces the compiled routines under ``map2alm``, ``map2alm_spin``, ``anafast`` and
``smoothing``. So healpy's own code still checks the arguments, fills masked arrays and finds its
files of weights, and names that a script imported earlier are served too.
"""

import functools
import importlib
import math
import os
import re
from collections.abc import Sequence
from types import ModuleType

import numpy as np

import threej_backend

from ._common.arrays import Array, Floats
from ._common.report import HandBack
from ._common.seams import Seam, served
from ._common.transforms import check_worthwhile, remembered, spectrum, transform

_MODULE = "healpy._sphtools"
_OLDEST, _FIRST_UNKNOWN = (1, 16), (2, 0)
_UNSEEN = -1.6375e30
#: ducc0 alone beats healpy, so maps are served from a quarter of the usual size: nside 100.
_GAIN = 4
#: With fewer values, one call would not repay the half second that it takes to load our kernels.
_WORTH_THE_KERNELS = 1_200_000

NOT_SERVED = {"healpy.sphtfunc.alm2map": "a synthesis has no iterations to save"}


@served(f"{_MODULE}.map2alm")
def map2alm(
    m: Array, lmax: int | None = None, mmax: int | None = None, niter: int = 3,
    use_weights: bool = False, datapath: str | None = None, gal_cut: float | None = 0,
    pixel_weights_filename: str | None = None,
) -> Array:  # fmt: skip
    """See ``healpy.map2alm``."""
    maps, nside = _checked(m, (1, 3))
    theta, nphi, phi0, weights = vars(threej_backend.Rings.healpix(nside)).values()
    if use_weights:
        folder = _host().get_datapath() if datapath is None else datapath
        north = _weights(folder, f"weight_ring_n{nside:05d}.fits", size=2 * nside, nside=nside)
        weights = weights * np.append(north, north[-2::-1])
    if gal_cut is not None and gal_cut > 0:
        import healpy

        latitudes = healpy.pix2ang(nside, np.cumsum(nphi) - 1, lonlat=True)[1]
        maps = np.where(np.repeat(np.abs(latitudes) < gal_cut, nphi), 0, maps)
    if pixel_weights_filename is not None:
        maps, niter = maps * _pixel_weights(pixel_weights_filename, nside), 0
    grid = theta, nphi, phi0, weights
    temperature = _transform("map2alm", maps[:1], 0, lmax, mmax, niter, grid)
    if len(maps) == 1:
        return temperature
    return np.vstack([temperature, _transform("map2alm", maps[1:], 2, lmax, mmax, niter, grid)])


@served(f"{_MODULE}.map2alm_spin_healpy")
def map2alm_spin_healpy(
    maps: Sequence[Array], spin: int, lmax: int | None = None, mmax: int | None = None
) -> list[Array]:
    """See ``healpy.map2alm_spin``."""
    if not int(spin) > 0:
        raise HandBack("healpy has its own signs for spin 0")
    pair, nside = _checked(maps, (2,))
    grid = tuple(vars(threej_backend.Rings.healpix(nside)).values())
    return list(_transform("map2alm_spin_healpy", pair, int(spin), lmax, mmax, 0, grid))


@served(f"{_MODULE}.alm2cl")
def alm2cl(
    alms: Array, alms2: Array | None = None, lmax: int | None = None, mmax: int | None = None,
    lmax_out: int | None = None,
) -> Floats:  # fmt: skip
    """See ``healpy.alm2cl``. Spectra are in healpy's order: TT, EE, BB, TE, EB, TB."""
    given = alms, alms if alms2 is None else alms2
    if not all(isinstance(each, list | tuple) or np.ndim(each) for each in given):
        raise HandBack("the coefficients are not arrays")
    first, second = (each if len(each) and np.ndim(each[0]) else [each] for each in given)
    if len(first) != len(second) or mmax not in (None, lmax):
        raise HandBack("the coefficients differ in number, or stop at an mmax")
    pairs = ((i, i + step) for step in range(len(first)) for i in range(len(first) - step))
    spectra = np.array([spectrum(first[i], second[j], lmax) for i, j in pairs])
    spectra = spectra[:, : None if lmax_out is None else lmax_out + 1]
    return np.array(spectra if first is alms else spectra[0])


def seams() -> list[Seam]:
    import healpy

    version = tuple(map(int, re.findall(r"\d+", healpy.__version__)))
    if not _OLDEST <= version < _FIRST_UNKNOWN:
        raise ImportError(f"the adapter knows healpy 1.16 to 1.x, and this is {healpy.__version__}")
    return [Seam(_MODULE, each.__name__, each) for each in (map2alm, map2alm_spin_healpy, alm2cl)]


def _host() -> ModuleType:
    return importlib.import_module(_MODULE)


def _checked(given: Array | Sequence[Array], counts: tuple[int, ...]) -> tuple[Array, int]:
    """The maps as rows, with zeros for UNSEEN, and their nside."""
    rows = [given] if isinstance(given, np.ndarray) and given.ndim == 1 else given
    if len(rows) not in counts or not all(
        isinstance(row, np.ndarray) and row.dtype.kind in "biuf" and row.shape == (len(rows[0]),)
        for row in rows
    ):
        raise HandBack("the maps are not arrays of numbers, as many as healpy takes")
    nside = math.isqrt(len(rows[0]) // 12)
    if 12 * nside**2 != len(rows[0]) or any(map(np.ma.isMaskedArray, rows)):
        raise HandBack("the maps are not plain HEALPix maps")
    check_worthwhile(len(rows) * len(rows[0]), gain=_GAIN)
    maps = np.atleast_2d(np.asarray(given))
    if maps.dtype.kind == "f" and float(maps.min()) < 0.5 * _UNSEEN:
        maps = np.where(
            np.abs(maps.astype(np.float64, copy=False) - _UNSEEN) < -1e-7 * _UNSEEN, 0, maps
        )
    return maps, nside


def _transform(
    name: str, maps: Array, spin: int, lmax: int | None, mmax: int | None, iterations: int,
    grid: tuple[Array, ...],
) -> Array:  # fmt: skip
    lmax = 3 * (len(grid[0]) + 1) // 4 - 1 if lmax is None else lmax
    mmax = lmax if mmax is None else mmax
    if not all(isinstance(each, int | np.integer) for each in (lmax, mmax, iterations)):
        raise HandBack("lmax, mmax or iter is not an integer")
    if mmax != lmax and (iterations or not 0 <= mmax < lmax):
        raise HandBack("each of healpy's iterations stops at mmax")
    count = (mmax + 1) * (2 * lmax + 2 - mmax) // 2
    if not spin and lmax >= 0 and not maps.any():  # Heracles puts zeros before its shear.
        return np.zeros(count, complex)
    method = "auto" if maps.size >= _WORTH_THE_KERNELS else "plain"
    given = maps if spin else maps[0]
    compute = functools.partial(transform, given, lmax, spin, iterations, grid, method)
    alm = remembered(f"{_MODULE}.{name}", maps, (spin, lmax, iterations, grid[-1]), compute)
    return alm[..., :count]


def _weights(*path: str, size: int, nside: int) -> Floats:
    """One plus each number in a file of HEALPix's."""
    from astropy.io import fits

    try:
        with fits.open(os.path.join(*map(os.fsdecode, path))) as hdus:
            values, stated = (
                hdus[1].data.field(0).astype(np.float64).ravel(),
                hdus[1].header["NSIDE"],
            )
    except (OSError, LookupError, TypeError, ValueError) as error:
        raise HandBack(f"its weights cannot be read: {error}") from None
    if (len(values), stated) != (size, nside):
        raise HandBack("its file of weights is for another nside")
    return 1 + values


def _pixel_weights(path: str, nside: int) -> Floats:
    """The file holds an eighth of each northern ring, and symmetry gives the rest."""
    stored = _weights(path, size=(3 * nside + 1) * (nside + 1) // 4, nside=nside)
    rings, start = [], 0
    for ring in range(1, 2 * nside + 1):
        quarter, is_shifted = min(ring, nside), ring < nside or (ring - nside) % 2 == 0
        places = np.minimum(np.arange(quarter), quarter - is_shifted - np.arange(quarter))
        rings.append(np.tile(stored[start + places], 4))
        start += places.max() + 1
    return np.concatenate([*rings, *rings[-2::-1]])
