"""The coupling of two NaMaster fields. Spectra are ordered as TT, TE, TB, EE, EB, BE, BB."""

import itertools
import warnings
from collections import defaultdict
from typing import Any

import healpy
import numpy as np

from threej_backend import Kind

from .. import settings
from ..arrays import Floats
from .coupling import Coupling, Part
from .kernels import Streamed, make_kernels
from .toeplitz import Toeplitz

#: Turns (E, B) a quarter of a turn.
ROTATION = np.array([[0.0, 1.0], [-1.0, 0.0]])
_FLIP = np.diag([1.0, -1.0])
_SWAP = np.array([[0.0, 1.0], [1.0, 0.0]])
#: How a mask's scalar, E and B parts mix a spin field's (E, B), for even and odd l + l' + L.
_MIXING = {"even": (np.eye(2), -_FLIP, -_SWAP), "odd": (ROTATION, _SWAP, -_FLIP)}


def components(spin: int) -> int:
    return 2 if spin else 1


def isotropic_coupling(
    fl1: Any, fl2: Any, wl: Floats, lmax: int, is_teb: bool, toeplitz: Toeplitz | None
) -> Coupling:
    pairs = [(fl1, fl1), (fl1, fl2), (fl2, fl2)] if is_teb else [(fl1, fl2)]
    ncls = sum(components(one.spin) * components(other.spin) for one, other in pairs)
    blocks: dict[Kind, Floats] = defaultdict(lambda: np.zeros((ncls, ncls)))
    # NaMaster gives the sign of the two fields to every block, even those of `is_teb`.
    sign, start = (-1) ** int(fl1.spin + fl2.spin), 0
    for one, other in pairs:
        purities = [sum(both) for both in itertools.product(_purity(one), _purity(other))]
        stop = start + len(purities)
        for parity in _parities(one, other):
            mixing = np.kron(_mixing(one, parity, 0), _mixing(other, parity, 0))
            for row, purified in enumerate(purities):
                kind = Kind(one.spin, other.spin, parity, purified=purified)
                blocks[kind][start + row, start:stop] = sign * mixing[row]
        start = stop
    part = Part(make_kernels(wl, lmax, list(blocks), toeplitz), np.array(list(blocks.values())))
    return Coupling([part], 2.0 * np.arange(lmax + 1) + 1, ncls)


def anisotropic_coupling(fl1: Any, fl2: Any, lmax: int) -> Coupling:
    """A mask with E and B parts adds the symbol (l l' L; s, s, −2s) to the usual (s, −s, 0)."""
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
    row_spins = int(fl1.spin), int(fl2.spin)
    parts = []
    for indices, wl in (spectra if settings.exact else _as_the_host_has_them(spectra)).items():
        i, j = indices
        spins = [-spin if index else spin for spin, index in zip(row_spins, indices, strict=True)]
        sign = (-1) ** sum(-spin for spin in spins if spin < 0)
        parities = _parities(fl1, fl2)
        kinds = [Kind(spins[0], spins[1], parity, row_spins=row_spins) for parity in parities]
        blocks = [sign * np.kron(_mixing(fl1, each, i), _mixing(fl2, each, j)) for each in parities]
        parts.append(Part(Streamed(wl, lmax, kinds), np.array(blocks)))
    return Coupling(parts, 2.0 * np.arange(lmax + 1) + 1, len(parts[0].blocks[0]))


def _as_the_host_has_them(spectra: dict[tuple[int, int], Floats]) -> dict[tuple[int, int], Floats]:
    """pymaster 2.6 and 3.0.1 pass the spectra (scalar, B) and (E, scalar) in each other's place."""
    warnings.warn(
        "NaMaster swaps two spectra of an anisotropic mask, and this matrix does so too: "
        "threej_adapters.install(exact=True) gives the correct one",
        stacklevel=2,
    )
    swapped = {(0, 2): (1, 0), (1, 0): (0, 2)}
    return {key: spectra.get(swapped.get(key, key), 0 * wl) for key, wl in spectra.items()}


def _purity(field: Any) -> list[int]:
    return [int(field.pure_e), int(field.pure_b)] if field.spin else [0]


def _parities(one: Any, other: Any) -> list[str]:
    return ["even", "odd"] if one.spin and other.spin else ["even"]


def _mixing(field: Any, parity: str, mask_part: int) -> Floats:
    return _MIXING[parity][mask_part] if field.spin else np.eye(1)
