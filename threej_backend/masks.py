"""From masks on the sphere to their spectra. HEALPix needs healpy, and CAR pixell."""

import contextlib
import importlib.util
import math
import warnings
from typing import Any

import numpy as np

from ._support.arrays import Array, Floats
from ._support.checks import finite_array, real_array, whole_number
from ._support.optional import require

_UNSEEN = -1.6375e30


class CoarseMaskWarning(UserWarning):
    """A mask's pixels cannot resolve the multipoles that were asked for."""


def mask_spectrum(
    mask: Any,
    other: Any = None,
    *,
    lmax: int,
    nest: bool = False,
    iterations: int = 3,
    threads: int | None = None,
) -> Floats:
    """W_l = Σ_m w_lm w'*_lm / (2l+1) for l ≤ lmax, of one mask or of a pair.

    A kernel up to multipole L draws on W_l up to 2L.

    Parameters
    ----------
    mask, other
        A HEALPix map, or a pixell CAR map. UNSEEN and masked pixels count as zero.
    lmax
        Multipoles beyond `mask_band_limit` come back as zero, with a `CoarseMaskWarning`.
    nest
        Whether HEALPix maps are in NESTED order.
    iterations
        Of the harmonic transform. healpy, pspy and NaMaster also default to 3.
    threads
        At most this many. healpy heeds it only where threadpoolctl is installed.
    """
    lmax = whole_number("lmax", lmax)
    masks = [check_mask("mask", mask, nest)]
    if other is not None and other is not mask:
        masks.append(check_mask("other", other, nest))
    limit = min(map(mask_band_limit, masks))
    warn_if_coarse(lmax, limit)
    wl = checked_spectrum(masks, min(lmax, limit), iterations, threads)
    return np.pad(wl, (0, lmax + 1 - len(wl)))


def checked_spectrum(masks: list[Any], lmax: int, iterations: int, threads: int | None) -> Floats:
    """W_l of one or two masks that `check_mask` returned, and that resolve `lmax`."""
    distinct = masks[:1] if same_mask(masks[0], masks[-1]) else masks
    alms = [transform(mask, lmax, iterations, threads) for mask in distinct]
    return cross_spectrum(alms[0], alms[-1])


def mask_band_limit(mask: Any) -> int:
    """The last multipole that a mask's pixels resolve: 3·nside − 1, or 180° over a CAR pixel."""
    if _is_car(mask):
        return max(math.floor(180 / np.abs(mask.wcs.wcs.cdelt).max() + 1e-6) - 1, 0)
    nside = healpix_nside(np.shape(mask))
    if nside is None:
        raise ValueError(f"mask has shape {np.shape(mask)}, and is not a HEALPix or CAR map")
    return 3 * nside - 1


def healpix_nside(shape: tuple[int, ...]) -> int | None:
    nside = math.isqrt(shape[0] // 12) if len(shape) == 1 else 0
    return nside if nside and 12 * nside**2 == shape[0] else None


def warn_if_coarse(lmax: int, limit: int) -> None:
    if lmax > limit:
        warnings.warn(
            f"the mask is too coarse for lmax = {lmax}: its pixels resolve l ≤ {limit}, "
            "and its spectrum is taken as zero beyond that",
            CoarseMaskWarning,
            stacklevel=3,
        )


def check_mask(name: str, mask: Any, nest: bool) -> Any:
    """Return a float64 copy of a map, in RING order, with zeros where it is unobserved."""
    values = real_array(name, np.ma.filled(mask, 0) if np.ma.isMaskedArray(mask) else mask)
    # float32 files hold UNSEEN rounded.
    values = finite_array(name, np.where(np.abs(values / _UNSEEN - 1) < 1e-5, 0.0, values))
    if _is_car(mask):
        if values.ndim != 2:
            raise ValueError(f"{name} has shape {values.shape}: pass one 2-D CAR map")
        return require("pixell.enmap", "A CAR mask", "maps").ndmap(values, mask.wcs)
    nside = healpix_nside(values.shape)
    if nside is None:
        raise ValueError(
            f"{name} has shape {values.shape}, so it is neither a HEALPix map (12·nside² pixels) "
            "nor a pixell CAR map (which carries a wcs)"
        )
    if nest and nside & (nside - 1):
        raise ValueError(f"{name} has nside {nside}, and NESTED order needs a power of two")
    return _healpy().reorder(values, n2r=True) if nest else values


def same_pixels(first: Any, second: Any) -> bool:
    if first.shape != second.shape or not _is_car(first):
        return bool(first.shape == second.shape)
    return bool(require("pixell.wcsutils", "A CAR mask", "maps").equal(first.wcs, second.wcs))


def same_mask(first: Any, second: Any) -> bool:
    return first is second or (same_pixels(first, second) and np.array_equal(first, second))


def transform(mask: Any, lmax: int, iterations: int, threads: int | None) -> Array:
    """The harmonic coefficients of a checked mask, in healpy's order."""
    iterations = whole_number("iterations", iterations)
    threads = None if threads is None else whole_number("threads", threads, minimum=1)
    if _is_car(mask):
        curvedsky = require("pixell.curvedsky", "A CAR mask", "maps")
        return curvedsky.map2alm(mask, lmax=lmax, spin=0, niter=iterations, nthread=threads)
    healpy = _healpy()
    with contextlib.ExitStack() as limits:
        if threads and importlib.util.find_spec("threadpoolctl"):
            threadpoolctl = importlib.import_module("threadpoolctl")
            limits.enter_context(threadpoolctl.threadpool_limits(threads, user_api="openmp"))
        return healpy.map2alm(mask, lmax=lmax, iter=iterations)


def cross_spectrum(alm: Array, other: Array) -> Floats:
    return _healpy().alm2cl(alm, other)


def _is_car(mask: Any) -> bool:
    return hasattr(mask, "wcs")


def _healpy() -> Any:
    return require("healpy", "A mask's spectrum", "maps")
