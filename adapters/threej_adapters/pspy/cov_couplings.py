"""pspy's covariance couplings, with the same arguments, results and saved files."""

import functools
import os
from collections.abc import Sequence

import numpy as np

from threej_backend import Kind

from .._common.arrays import Array, Floats
from .._common.seams import served
from .cov_routines import COUPLINGS, coupling_kinds
from .kernels import TT, wanted
from .matrices import Approximation, approximation, whole_matrices
from .windows import SoMap, WindowSpectra


@served("pspy.so_cov.cov_coupling_spin0")
def cov_coupling_spin0(
    win: SoMap, lmax: int, niter: int = 3, save_file: str | None = None,
    l_exact: int | None = None, l_band: int | None = None, l_toep: int | None = None,
) -> dict[str, Floats]:  # fmt: skip
    """See ``pspy.so_cov.cov_coupling_spin0``."""
    names, single = COUPLINGS[:2], not isinstance(win, dict)
    wcls = _product_spectra(win, names, niter, lmax)
    asked = approximation(lmax, l_exact, l_band, l_toep)
    matrices = _matrices(wcls, [TT] * len(wcls), lmax, asked)
    _save(save_file, matrices[0] if single else matrices)
    return {name: matrices[0 if single else i, :-2, :-2] for i, name in enumerate(names)}


@served("pspy.so_cov.cov_coupling_spin0and2_simple")
def cov_coupling_spin0and2_simple(
    win: SoMap, lmax: int, niter: int = 3, save_file: str | None = None, planck: bool = False,
    l_exact: int | None = None, l_band: int | None = None, l_toep: int | None = None,
) -> dict[str, Floats]:  # fmt: skip
    """See ``pspy.so_cov.cov_coupling_spin0and2_simple``."""
    wcls = _product_spectra(win, COUPLINGS, niter, lmax)
    asked = approximation(lmax, l_exact, l_band, l_toep)
    if isinstance(win, dict):
        matrices = _matrices(wcls, coupling_kinds(planck), lmax, asked)
        _save(save_file, matrices)
        return dict(zip(COUPLINGS, matrices[:, :-2, :-2], strict=True))
    # With one window pspy ignores `planck`, and saves only the triangle that it computed.
    matrices = _matrices(wcls, [TT], lmax, asked)
    if save_file is not None:
        _save(save_file, np.tril(matrices))
    return {name: matrices[0, :-2, :-2].copy() for name in COUPLINGS}


@served("pspy.so_cov.fast_cov_coupling_spin0and2")
def fast_cov_coupling_spin0and2(
    sq_win_alms_dir: str, id_element: Sequence[str], lmax: int,
    l_exact: int | None = None, l_band: int | None = None, l_toep: int | None = None,
) -> dict[str, Floats]:  # fmt: skip
    """See ``pspy.so_cov.fast_cov_coupling_spin0and2``."""
    load = functools.cache(np.load)

    def product_alm(one: str, other: str) -> list[Array]:
        paths = [f"{sq_win_alms_dir}/alms_{x}x{y}.npy" for x, y in ((one, other), (other, one))]
        return [load(paths[0] if os.path.exists(paths[0]) else paths[1])]

    a, b, c, d = id_element
    spectra = WindowSpectra()
    wcls = [spectra.cross(product_alm(a, x), product_alm(b, y)) for x, y in ((c, d), (d, c))]
    matrices = _matrices(wcls, [TT, TT], lmax, approximation(lmax, l_exact, l_band, l_toep))
    names = *COUPLINGS[:2], *COUPLINGS[::2], *COUPLINGS[1::2]  # The order of pspy's keys.
    return {name: matrices[COUPLINGS.index(name) % 2, :-2, :-2] for name in names}


def _product_spectra(win: SoMap, names: Sequence[str], niter: int, lmax: int) -> list[Floats]:
    """One spectrum for each name, or one in all for a single window."""
    spectra = WindowSpectra(niter, lmax)
    if not isinstance(win, dict):
        return [spectra.cross([win, win], [win, win])]
    windows = ([win[name[at : at + 2]] for at in (0, 2, 4, 6)] for name in names)
    return [spectra.cross(four[:2], four[2:]) for four in windows]


def _matrices(
    wcls: list[Floats], kinds: list[Kind], lmax: int, asked: Approximation | None
) -> Floats:
    requests = wanted([wcl / (4 * np.pi) for wcl in wcls], kinds, lmax + 1)
    return whole_matrices(requests, lmax, asked, fill_corner=False)


def _save(prefix: str | None, matrices: Floats) -> None:
    if prefix is not None:
        np.save(f"{prefix}.npy", matrices)
