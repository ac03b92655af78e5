"""The coupling of two NaMaster fields. Spectra are ordered as TT, TE, TB, EE, EB, BE, BB."""

import itertools
from collections import defaultdict
from typing import Any

import healpy
import numpy as np

from threej_backend import Kind

from ..._common import notices, settings
from ..._common.arrays import Floats, require_finite
from ..._common.overlap import warn_if_apart
from ..coupling import Coupling, Part
from ..kernels import Streamed
from ..toeplitz import Toeplitz

#: Turns (E, B) a quarter of a turn.
ROTATION = np.array([[0.0, 1.0], [-1.0, 0.0]])
_FLIP = np.diag([1.0, -1.0])
_SWAP = np.array([[0.0, 1.0], [1.0, 0.0]])
#: How a mask's scalar, E and B parts mix a spin field's (E, B), for even and odd l + l' + L.
_MIXING = {"even": (np.eye(2), -_FLIP, -_SWAP), "odd": (ROTATION, _SWAP, -_FLIP)}


def components(spin: int) -> int:
    return 2 if spin else 1


def mask_spectrum(fl1: Any, fl2: Any) -> Floats:
    alm = fl1.get_mask_alms()
    other = alm if fl2 is fl1 else fl2.get_mask_alms()
    wl = healpy.alm2cl(alm, other, lmax=fl1.ainfo_mask.lmax).ravel()
    check_mask_spectrum(wl, fl1.is_catalog or fl2.is_catalog)
    return wl


def check_mask_spectrum(wl: Floats, is_of_catalogues: bool) -> None:
    require_finite("a field's mask", wl, "set its unobserved pixels to zero")
    if not is_of_catalogues:  # Two sets of points never overlap.
        warn_if_apart(wl, "mask")


def beam_product(beam1: Any, beam2: Any, lmax: int) -> Floats:
    for beam in (beam1, beam2):
        if np.ndim(beam) != 1:
            raise TypeError(f"a beam has shape {np.shape(beam)}: pass one b_l, such as a column")
        require_finite("a beam", beam[: lmax + 1])
    return np.multiply(beam1[: lmax + 1], beam2[: lmax + 1], dtype=np.float64)


def isotropic_coupling(
    fl1: Any, fl2: Any, wl: Floats, lmax: int, is_teb: bool, toeplitz: Toeplitz | None,
    signs_each_block: bool = False,
) -> Coupling:  # fmt: skip
    """Up to 3.0.1, NaMaster gives the sign of the two fields to every block of `is_teb`."""
    pairs = [(fl1, fl1), (fl1, fl2), (fl2, fl2)] if is_teb else [(fl1, fl2)]
    ncls = sum(components(one.spin) * components(other.spin) for one, other in pairs)
    blocks: dict[Kind, Floats] = defaultdict(lambda: np.zeros((ncls, ncls)))
    start = 0
    for one, other in pairs:
        sign = (-1) ** int(one.spin + other.spin if signs_each_block else fl1.spin + fl2.spin)
        purities = [sum(both) for both in itertools.product(_purity(one), _purity(other))]
        stop = start + len(purities)
        for parity in _parities(one, other):
            mixing = np.kron(_mixing(one, parity, 0), _mixing(other, parity, 0))
            for row, purified in enumerate(purities):
                kind = Kind(one.spin, other.spin, parity, purified=purified)
                blocks[kind][start + row, start:stop] = sign * mixing[row]
        start = stop
    part = Part(Streamed(wl, lmax, list(blocks), toeplitz), np.array(list(blocks.values())))
    return Coupling.of([part], lmax)


def anisotropic_coupling(fl1: Any, fl2: Any, lmax: int) -> Coupling:
    alms = [
        [
            field.get_mask_alms(),
            *(field.get_anisotropic_mask_alms() if field.anisotropic_mask else ()),
        ]
        for field in (fl1, fl2)
    ]
    spectra = {
        (i, j): healpy.alm2cl(one, other, lmax=fl1.ainfo_mask.lmax)
        for (i, one), (j, other) in itertools.product(*map(enumerate, alms))
    }
    if not settings.exact:
        # (scalar, B) and (E, scalar) are passed in each other's place, from 2.4 to 3.0.1.
        notices.follow_fault("NaMaster swaps two spectra of an anisotropic mask")
        swapped = {(0, 2): (1, 0), (1, 0): (0, 2)}
        spectra = {key: spectra.get(swapped.get(key, key), 0 * wl) for key, wl in spectra.items()}
    parts = [anisotropic_part(fl1, fl2, wl, lmax, indices) for indices, wl in spectra.items()]
    return Coupling.of(parts, lmax)


def anisotropic_part(
    fl1: Any, fl2: Any, wl: Floats, lmax: int, indices: tuple[int, int],
    turned: tuple[bool, bool] | None = None,
) -> Part:  # fmt: skip
    """For the spectrum of two masks' parts, each 0 for the scalar, 1 for E or 2 for B.

    E and B take the symbol (l l' L; s, s, −2s) in place of (s, −s, 0), unless `turned` says
    otherwise.
    """
    require_finite("a field's mask", wl, "set its unobserved pixels to zero")
    (i, j), row_spins = indices, (int(fl1.spin), int(fl2.spin))
    sign = (-1) ** sum(spin for spin, index in zip(row_spins, indices, strict=True) if index)
    one, other = (-s if each else s for s, each in zip(row_spins, turned or indices, strict=True))
    parities = _parities(fl1, fl2)
    kinds = [Kind(one, other, parity, row_spins=row_spins) for parity in parities]
    blocks = [sign * np.kron(_mixing(fl1, each, i), _mixing(fl2, each, j)) for each in parities]
    return Part(Streamed(wl, lmax, kinds), np.array(blocks))


def _purity(field: Any) -> list[int]:
    return [int(field.pure_e), int(field.pure_b)] if field.spin else [0]


def _parities(one: Any, other: Any) -> list[str]:
    return ["even", "odd"] if one.spin and other.spin else ["even"]


def _mixing(field: Any, parity: str, mask_part: int) -> Floats:
    return _MIXING[parity][mask_part] if field.spin else np.eye(1)
