"""Checks of users' arguments, with errors that name the argument and the cause."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, Floats, Integers, filled
from .notices import warn
from .resources import default_threads, require_memory

# Of tables and work space, whatever the result is.
_BYTES_PER_MULTIPOLE = 200


def whole_number(name: str, value: Any, *, minimum: int | None = 0) -> int:
    if type(value) is not int:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError(f"{name} must be an integer, not {value!r}")
        if not float(value).is_integer():
            raise ValueError(f"{name} must be a whole number, not {value}")
        value = int(float(value))
    if minimum is not None and value < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}")
    return value


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def real_array(name: str, values: ArrayLike) -> Floats:
    """Return `values` as float64 with at least one axis. It may be the caller's own array."""
    if type(values) is not np.ndarray or values.dtype == object:
        values, was_masked = filled(values, 0)
        if was_masked:
            warn(f"{name} has masked values, which count as zero: fill them in to use others")
    return number_array(name, values).astype(np.float64, copy=False)


def number_array(name: str, values: ArrayLike, masked: float = 0) -> Array:
    """As `real_array`, but in the type that it has, and with `masked` where it is masked."""
    try:
        array = np.asarray(filled(values, masked)[0])
    except ValueError:
        raise ValueError(f"{name} is ragged: its rows have different lengths") from None
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex, and must be real")
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold numbers, not {array.dtype}")
    if array.ndim == 0:
        raise ValueError(f"{name} must be an array, not a single number")
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    return array


def finite_array(name: str, values: ArrayLike) -> Floats:
    array = real_array(name, values)
    require_finite(name, array)
    return array


def require_finite(name: str, array: Array, advice: str = "") -> None:
    if not (finite := np.isfinite(array)).all():
        index = np.unravel_index(np.argmin(finite), array.shape)
        cause = "NaN" if np.isnan(array[index]) else "inf"
        raise ValueError(f"{name} holds {cause} at index {', '.join(map(str, index))}{advice}")


def whole_array(name: str, values: ArrayLike, largest: int) -> Integers:
    """Return multipoles, of any shape, as int64."""
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold integers, not {array.dtype}")
    valid = (array >= 0) & (array <= np.int64(largest)) & (array == np.floor(array))
    if not valid.all():
        raise ValueError(
            f"{name} must hold whole numbers from 0 to {largest}, not {array[~valid].flat[0]}"
        )
    return array.astype(np.int64)


def spectrum_to(name: str, values: ArrayLike, lmax: int) -> Floats:
    """Return multipoles 0 to `lmax` of a finite array that must reach that far."""
    array = real_array(name, values)
    if array.shape[-1] <= lmax:
        raise ValueError(f"{name} stops at l = {array.shape[-1] - 1}, and must reach l = {lmax}")
    return finite_array(name, array[..., : lmax + 1])


def beam_to(name: str, values: ArrayLike | None, lmax: int) -> Floats:
    if isinstance(values, dict):
        raise ValueError(f"{name} must be one b_l: choose {name}['T'] or {name}['P']")
    if values is not None and np.ndim(values) != 1:
        raise ValueError(f"{name} must be one b_l, not an array of shape {np.shape(values)}")
    return np.ones(lmax + 1) if values is None else spectrum_to(name, values, lmax)


def matrix_shape(lmax: Any) -> tuple[int, int]:
    """Return the numbers of rows and columns for an lmax, or a pair of them."""
    if isinstance(lmax, tuple | list) or (isinstance(lmax, np.ndarray) and lmax.ndim):
        if len(lmax) != 2:
            raise ValueError(f"lmax must be an integer or (rows, columns), not {lmax!r}")
        shape = whole_number("lmax", lmax[0]) + 1, whole_number("lmax", lmax[1]) + 1
    else:
        shape = (whole_number("lmax", lmax) + 1,) * 2
    require_memory(_BYTES_PER_MULTIPOLE * max(shape), "lower lmax", f"lmax {max(shape) - 1:,}")
    return shape


def thread_count(threads: int | None) -> int:
    return whole_number("threads", default_threads() if threads is None else threads, minimum=1)


def known_options(function: str, options: Collection[str], *allowed: str) -> None:
    """For options that are handed on, so that an error names the function that the user called."""
    for name in options:
        if name not in allowed:
            raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")


def mask_spectra(wl: ArrayLike, needed: int = 0) -> Floats:
    """Check W_l, of which `needed` multipoles will be used. A mask in its place gets a warning."""
    spectra = finite_array("wl", wl)
    size = spectra.shape[-1]
    # 3·nside is often 12·n² as well, so a length alone says nothing.
    could_be_a_map = size > max(2 * needed, 12) and 12 * math.isqrt(size // 12) ** 2 == size
    if hasattr(wl, "wcs") or (could_be_a_map and any(map(_is_a_mask, spectra.reshape(-1, size)))):
        warn(
            "wl looks like the pixels of a mask, and is used as the mask's spectrum W_l: "
            "if it is a mask, pass mask_spectrum(mask, lmax=2 * lmax) in its place"
        )
    return spectra


def _is_a_mask(values: Floats) -> bool:
    """Weights are positive but for ripples, and a mask's spectrum falls from its greatest, W_0."""
    peak = values.max()
    falls = values[1] < 0.9 * peak or (np.diff(values[:12]) < 0).all()
    is_positive = values.min(where=values > -1e30, initial=0) > -0.2 * peak  # Less UNSEEN.
    return bool(is_positive and not (values[0] == peak > values[2:].max() and falls))
