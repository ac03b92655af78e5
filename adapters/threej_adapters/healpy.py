"""The adapter for healpy's transforms.

It replaces the compiled routines under ``map2alm``, ``alm2map`` and the calls built on them. So
healpy's own code still checks the arguments, fills masked arrays, finds its files of weights and
draws its random numbers.
"""

import functools
import math
import os
import re
from collections.abc import Sequence

import numpy as np

import threej_backend
from threej_backend._support.ducc_build import ducc_lanes

from ._common.arrays import Array, Floats
from ._common.report import HandBack
from ._common.seams import Seam, original, served
from ._common.transforms import are_plain, check_worthwhile, remembered, spectrum, transform

_MODULE, _LIBRARY = "healpy._sphtools", "healpy._healpy_sph_transform_lib"
_OLDEST, _FIRST_UNKNOWN = (1, 16), (2, 0)
_UNSEEN = -1.6375e30
#: ducc0 alone beats healpy, so maps are served from a quarter of the usual size: nside 100.
_GAIN = 4
#: With fewer values, one call would not repay the half second that it takes to load our kernels.
_WORTH_THE_KERNELS = 1_200_000
#: A ducc0 with narrow vectors beats healpy only with a spin, and from this lmax.
_NARROW_GAINS_FROM = 512


@served(f"{_MODULE}.map2alm")
def map2alm(
    m: Array, lmax: int | None = None, mmax: int | None = None, niter: int = 3,
    use_weights: bool = False, datapath: str | None = None, gal_cut: float | None = 0,
    pixel_weights_filename: str | None = None,
) -> Array:  # fmt: skip
    """See ``healpy.map2alm``."""
    maps, nside = _checked(m, (1, 3))
    lmax = 3 * nside - 1 if lmax is None else lmax
    niter = niter if pixel_weights_filename is None else 0
    if not (niter and maps[-2:].size >= _WORTH_THE_KERNELS):  # The filter always gains.
        _check_ducc(len(maps) > 1, lmax)
    theta, nphi, phi0, weights = vars(threej_backend.Rings.healpix(nside)).values()
    if use_weights:
        folder = original(f"{_MODULE}.get_datapath")() if datapath is None else datapath
        north = _weights(folder, f"weight_ring_n{nside:05d}.fits", size=2 * nside, nside=nside)
        weights = weights * np.append(north, north[-2::-1])
    if gal_cut is not None and gal_cut > 0:
        import healpy

        latitudes = healpy.pix2ang(nside, np.cumsum(nphi) - 1, lonlat=True)[1]
        maps = np.where(np.repeat(np.abs(latitudes) < gal_cut, nphi), 0, maps)
    if pixel_weights_filename is not None:
        maps = maps * _pixel_weights(pixel_weights_filename, nside)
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
    lmax = 3 * nside - 1 if lmax is None else lmax
    _check_ducc(True, lmax)
    grid = tuple(vars(threej_backend.Rings.healpix(nside)).values())
    return list(_transform("map2alm_spin_healpy", pair, int(spin), lmax, mmax, 0, grid))


@served(f"{_LIBRARY}._alm2map")
def _alm2map(
    alms: Array | Sequence[Array], /, nside: int = 64, lmax: int = -1, mmax: int = -1
) -> Floats | tuple[Floats, ...]:
    """See ``healpy.alm2map``."""
    is_polarised = not isinstance(alms, np.ndarray)
    rows = [alms] if isinstance(alms, np.ndarray) else alms
    if lmax < 0:
        lmax = mmax = math.isqrt(2 * len(rows[0])) - 1
    _check_synthesis(rows, 3 if is_polarised else 1, nside, 2 * is_polarised, lmax, mmax)
    temperature = threej_backend.alm_to_map(rows[0], nside)
    if not is_polarised:
        return temperature
    return temperature, *threej_backend.alm_to_map(rows[1:], nside, spin=2)


@served(f"{_MODULE}.alm2map_spin_healpy")
def alm2map_spin_healpy(
    alms: Sequence[Array], nside: int, spin: int, lmax: int, mmax: int | None = None
) -> list[Floats]:
    """See ``healpy.alm2map_spin``."""
    if not int(spin) > 0:
        raise HandBack("healpy has its own signs for spin 0")
    _check_synthesis(alms, 2, nside, int(spin), lmax, mmax or lmax)
    return list(threej_backend.alm_to_map(alms, nside, spin=int(spin)))


@served(f"{_MODULE}.alm2cl")
def alm2cl(
    alms: Array, alms2: Array | None = None, lmax: int | None = None, mmax: int | None = None,
    lmax_out: int | None = None,
) -> Floats:  # fmt: skip
    """See ``healpy.alm2cl``. Spectra are in healpy's order: TT, EE, BB, TE, EB, TB."""
    given = alms, alms if alms2 is None else alms2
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
    routines = map2alm, map2alm_spin_healpy, alm2map_spin_healpy, alm2cl
    found = [Seam(_MODULE, each.__name__, each) for each in routines]
    return [*found, Seam(_LIBRARY, "_alm2map", _alm2map)]


def _check_synthesis(
    rows: Array | Sequence[Array], count: int, nside: int, spin: int, lmax: int, mmax: int
) -> None:
    if not all(type(each) is int for each in (nside, lmax, mmax)) or nside < 1 or lmax < spin:
        raise HandBack("nside, lmax or mmax is not an integer in its range")
    check_worthwhile(count * 12 * nside**2, gain=_GAIN)
    if not ducc_lanes():
        raise HandBack("ducc0 is missing, or too old to say how fast it is")
    _check_ducc(spin > 0, lmax)
    if len(rows) != count or 0 <= mmax < lmax or not are_plain(rows, lmax):
        raise HandBack("the coefficients stop at an mmax, or are not as healpy's C++ takes them")
    if not all(np.isfinite(np.asarray(row)).all() for row in rows):
        raise HandBack("a coefficient is NaN or inf")


def _check_ducc(has_spin: bool, lmax: int) -> None:
    if 0 < ducc_lanes() < 4 and not (has_spin and lmax >= _NARROW_GAINS_FROM):
        raise HandBack("healpy is as fast as this build of ducc0")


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
    if maps.dtype.kind == "f" and not float(maps.min()) > 0.5 * _UNSEEN:  # It may be NaN.
        is_unseen = np.abs(maps.astype(float, copy=False) - _UNSEEN) < -1e-7 * _UNSEEN
        maps = np.where(is_unseen, 0, maps)
    return maps, nside


def _transform(
    name: str, maps: Array, spin: int, lmax: int, mmax: int | None, iterations: int,
    grid: tuple[Array, ...],
) -> Array:  # fmt: skip
    mmax = lmax if mmax is None else mmax
    if not all(isinstance(each, int) for each in (lmax, mmax, iterations)):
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
            values, stated = hdus[1].data.field(0).astype(float).ravel(), hdus[1].header["NSIDE"]
    except (OSError, LookupError, TypeError, ValueError) as error:
        raise HandBack(f"its weights cannot be read: {error}") from None
    if (len(values), stated) != (size, nside):
        raise HandBack("its file of weights is for another nside")
    return 1 + values


def _pixel_weights(path: str, nside: int) -> Floats:
    """The file holds an eighth of each northern ring, and symmetry gives the rest."""
    stored = _weights(path, size=(3 * nside + 1) * (nside + 1) // 4, nside=nside)
    cache = threej_backend.cache
    return cache.fetch(cache.key(stored, "pixel weights"), lambda: _unfolded(stored, nside))


def _unfolded(stored: Floats, nside: int) -> Floats:
    rings, start = [], 0
    for ring in range(1, 2 * nside + 1):
        quarter, is_shifted = min(ring, nside), ring < nside or (ring - nside) % 2 == 0
        places = np.minimum(np.arange(quarter), quarter - is_shifted - np.arange(quarter))
        rings.append(np.tile(stored[start + places], 4))
        start += places.max() + 1
    return np.concatenate([*rings, *rings[-2::-1]])
