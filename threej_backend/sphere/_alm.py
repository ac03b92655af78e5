"""Spectra of harmonic coefficients."""

import math

import numpy as np

from .._support.arrays import Array, Floats, Integers


def cross_spectrum(alm: Array, other: Array, lmax: int) -> Floats:
    """Σ_m a_lm a′*_lm / (2l+1), for coefficients in healpy's order that reach at least lmax."""
    size, other_size = math.isqrt(2 * len(alm)), math.isqrt(2 * len(other))
    first, second = alm.view(alm.real.dtype), other.view(other.real.dtype)
    sums = np.zeros(2 * (lmax + 1))
    for m in range(lmax + 1):
        count = len(sums) - 2 * m
        sums[2 * m :] += first[:count] * second[:count]
        first, second = first[2 * (size - m) :], second[2 * (other_size - m) :]
        if m == 0:
            sums /= 2
            sums[1::2] = 0  # These coefficients are real.
    return (sums[::2] + sums[1::2]) / (np.arange(lmax + 1) + 0.5)


def lmax_of(name: str, alm: Array) -> int:
    """Of coefficients in healpy's order, along the last axis."""
    count = alm.shape[-1] if alm.ndim else 0
    size = math.isqrt(2 * count)
    if not count or size * (size + 1) // 2 != count:
        raise ValueError(
            f"{name} has {count:,} values, and coefficients in healpy's order number "
            "(lmax+1)(lmax+2)/2: if it is a map, pass it through map_to_alm"
        )
    return size - 1


def multipoles(lmax: int) -> Integers:
    """The l of each coefficient, in healpy's order."""
    return np.concatenate([np.arange(m, lmax + 1) for m in range(lmax + 1)])
