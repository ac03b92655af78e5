"""What is lost by dropping a spectrum above `l_cut`."""

import numbers

import numpy as np
from numpy.typing import ArrayLike

from .._support.arrays import Floats
from .._support.checks import mask_spectra, whole_number


def truncation_bound(wl: ArrayLike, l_cut: int) -> Floats:
    """The most that dropping a mask's spectrum above `l_cut` can change a coupled spectrum.

    No multipole of ``K @ cl`` moves by more than this times the largest C_l. A batch of spectra
    gives a number for each.

    Notes
    -----
    The bound is Σ_{c > l_cut} (2c+1) abs(W_c) / 4π, and holds for Σ_b abs(ΔK(a,b)) in every row a.
    Σ_b (2b+1) (3j)² ≤ 1 for each a and c, and Cauchy–Schwarz extends that to any product of two
    symbols. So the bound holds for every kind but the purified ones, which scale column b by
    n(b)/n(a). TT with a positive spectrum attains it.
    """
    tails = _tails(wl)
    return tails[..., min(whole_number("l_cut", l_cut) + 1, tails.shape[-1] - 1)][()]


def choose_l_cut(wl: ArrayLike, tolerance: float) -> int:
    """The lowest multipole at which a mask's spectrum can be cut, for a relative `tolerance`.

    Its `truncation_bound` is within `tolerance` times the mean of the squared mask, which is what
    each row of the coupling matrix adds up to. For a batch, the result serves every spectrum.

    Examples
    --------
    >>> choose_l_cut(np.exp(-np.arange(200.0)), 1e-6)
    16
    """
    if not isinstance(tolerance, numbers.Real):
        raise TypeError(f"tolerance must be a number, not {tolerance!r}")
    if not 0 <= float(tolerance) < 1:
        raise ValueError(f"tolerance must be at least 0 and less than 1, not {tolerance}")
    tails = _tails(wl)
    return int(np.argmax(tails[..., 1:] <= float(tolerance) * tails[..., :1], axis=-1).max())


def _tails(wl: ArrayLike) -> Floats:
    """[..., l] is the sum of |w_c| over c ≥ l. The last entry is zero."""
    spectra = mask_spectra(wl)
    terms = np.abs(spectra) * (2 * np.arange(spectra.shape[-1]) + 1) / (4 * np.pi)
    terms = np.concatenate([terms, np.zeros_like(terms[..., :1])], axis=-1)
    return np.cumsum(terms[..., ::-1], axis=-1)[..., ::-1]
