"""The mask spectra of a covariance workspace, with each different product transformed once."""

from collections.abc import Callable, Sequence
from typing import Any

import healpy
import numpy as np
import pymaster
from pymaster import utils

from ..._common.arrays import Array, Floats, require_finite
from ..transforms import of_masks
from .state import PAIRINGS


def check_fields(fields: Sequence[Any], l_toeplitz: int, l_exact: int, dl_band: int) -> None:
    if any(field.anisotropic_mask for field in fields):
        raise NotImplementedError(
            "Covariance matrix estimation not implemented for anisotropic weights."
        )
    a1, _, b1, _ = fields
    utils._toeplitz_sanity(l_toeplitz, l_exact, dl_band, a1.ainfo.lmax, a1, b1)


class MaskProducts:
    """For the fields (a1, a2, b1, b2). `transform` gives the alms of the product of two masks."""

    def __init__(self, fields: Sequence[Any], transform: Callable[[Any, Any], Array]) -> None:
        self._fields, self._transform = fields, transform
        self._labels = [
            next(index for index, other in enumerate(fields) if _same_mask(field, other))
            for field in fields
        ]
        self._alms: dict[tuple[int, int], Array] = {}
        self._spectra: dict[frozenset[int], Floats] = {}

    def signal_spectra(self) -> dict[str, Floats]:
        return {
            pairing: self._cross(self._alm(*first), self._alm(*second))
            for pairing, (first, second) in PAIRINGS.items()
        }

    def noise_spectra(self) -> dict[str, dict[str, Floats]]:
        """By term (SN, NS, NN) and pairing. A catalogue paired with itself adds shot noise."""
        a1, a2 = self._fields[:2]
        paired = [field for field in (a1, a2) if _is_catalogue(field) and self._is_a_b_field(field)]
        variances = {id(field): field for field in paired}
        noise = {key: field.get_catalog_variance_alm() for key, field in variances.items()}
        spectra: dict[str, dict[str, Floats]] = {"SN": {}, "NS": {}, "NN": {}}
        for pairing, (first, second) in PAIRINGS.items():
            first_is_noisy = id(a1) in noise and a1 is self._fields[first[1]]
            second_is_noisy = id(a2) in noise and a2 is self._fields[second[1]]
            if first_is_noisy:
                spectra["NS"][pairing] = self._cross(noise[id(a1)], self._alm(*second))
            # In its second pairing NaMaster leaves this term out unless a1 is a catalogue too.
            if second_is_noisy and (pairing == "1122" or _is_catalogue(a1)):
                spectra["SN"][pairing] = self._cross(self._alm(*first), noise[id(a2)])
            if first_is_noisy and second_is_noisy:
                wl = self._cross(noise[id(a1)], noise[id(a2)])
                spectra["NN"][pairing] = wl - (_self_pairs(a1) if a1 is a2 else 0.0)
        return spectra

    def _is_a_b_field(self, field: Any) -> bool:
        return any(field is other for other in self._fields[2:])

    def _alm(self, first: int, second: int) -> Array:
        key = self._labels[first], self._labels[second]
        if _same_pixels(self._fields[first], self._fields[second]):
            key = min(key), max(key)
        if key not in self._alms:
            with of_masks():
                self._alms[key] = self._transform(self._fields[first], self._fields[second])
        return self._alms[key]

    def _cross(self, alm: Array, other: Array) -> Floats:
        pair = frozenset((id(alm), id(other)))
        if pair not in self._spectra:
            wl = healpy.alm2cl(alm, other, lmax=self._fields[0].ainfo_mask.lmax)
            require_finite("a field's mask", wl, "set its unobserved pixels to zero")
            self._spectra[pair] = wl
        return self._spectra[pair]


def _is_catalogue(field: Any) -> bool:
    return isinstance(field, pymaster.NmtFieldCatalog)


def _same_pixels(one: Any, other: Any) -> bool:
    if _is_catalogue(one) or _is_catalogue(other):
        return False
    return one.is_compatible(other) and one.n_iter_mask == other.n_iter_mask


def _same_mask(one: Any, other: Any) -> bool:
    if one is other:
        return True
    return _same_pixels(one, other) and np.array_equal(one.get_mask(), other.get_mask())


def _self_pairs(catalogue: Any) -> float:
    """What each source, paired with itself, adds to the spectrum of the noise variance."""
    if catalogue.is_clustering:
        return 0.0
    variances = np.sum(catalogue.field**2, axis=0) / catalogue.nmaps
    return float(np.sum(variances**2) / (4 * np.pi))
