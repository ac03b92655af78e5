"""Spectra of harmonic coefficients."""

import numpy as np

from .._support.arrays import Array, Floats


def cross_spectrum(alm: Array, other: Array, lmax: int) -> Floats:
    """Σ_m a_lm a′*_lm / (2l+1), for coefficients in healpy's order."""
    first, second = alm.view(np.float64), other.view(np.float64)
    sums, start = np.zeros(2 * (lmax + 1)), 0
    for m in range(lmax + 1):
        run = slice(start, start + 2 * (lmax + 1 - m))
        sums[2 * m :] += first[run] * second[run]
        if m == 0:
            sums /= 2
        start = run.stop
    return (sums[::2] + sums[1::2]) / (np.arange(lmax + 1) + 0.5)
