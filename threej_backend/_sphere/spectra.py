"""Spectra of harmonic coefficients."""

import math

import numpy as np

from .._support.arrays import Array, Floats


def cross_spectrum(alm: Array, other: Array, lmax: int) -> Floats:
    """Σ_m a_lm a′*_lm / (2l+1), for coefficients in healpy's order that reach at least lmax."""
    sizes = [math.isqrt(2 * len(each)) for each in (alm, other)]
    sums = np.zeros(2 * (lmax + 1))
    for m in range(lmax + 1):
        first, second = (
            each[m * size - m * (m - 1) // 2 :][: lmax + 1 - m].view(np.float64)
            for each, size in zip((alm, other), sizes, strict=True)
        )
        sums[2 * m :] += first * second
        if m == 0:
            sums /= 2
            sums[1::2] = 0  # These coefficients are real.
    return (sums[::2] + sums[1::2]) / (np.arange(lmax + 1) + 0.5)
