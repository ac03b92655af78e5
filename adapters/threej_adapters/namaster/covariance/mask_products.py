"""The mask spectra of a covariance workspace, with each different product transformed once."""

from collections.abc import Callable, Sequence

import numpy as np
import pymaster
from pymaster import utils

from ..._common.arrays import Array, Floats
from ..._common.masks import Products
from ..host import MASK, NmtField
from ..kernels import PAIRINGS
from ..transforms import method_of, of_masks


def check_fields(fields: Sequence[NmtField], l_toeplitz: int, l_exact: int, dl_band: int) -> None:
    if any(field.anisotropic_mask for field in fields):
        raise NotImplementedError(
            "Covariance matrix estimation not implemented for anisotropic weights."
        )
    a1, _, b1, _ = fields
    utils._toeplitz_sanity(l_toeplitz, l_exact, dl_band, a1.ainfo.lmax, a1, b1)


class MaskProducts:
    """For the fields (a1, a2, b1, b2). `transform` gives the alms of the product of two masks."""

    def __init__(
        self, fields: Sequence[NmtField], transform: Callable[[NmtField, NmtField], Array]
    ) -> None:
        self._fields, self._transform = fields, transform
        self._products = Products[NmtField](MASK, _contents)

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

    def _is_a_b_field(self, field: NmtField) -> bool:
        return any(field is other for other in self._fields[2:])

    def _alm(self, first: int, second: int) -> Array:
        one, other = self._fields[first], self._fields[second]

        def transform() -> Array:
            # A catalogue's mask is known only by the map that the host makes of it.
            with of_masks(_is_catalogue(one) or _is_catalogue(other)):
                return self._transform(one, other)

        return self._products.alm([one, other], _same_pixels(one, other), transform)

    def _cross(self, alm: Array, other: Array) -> Floats:
        return self._products.spectrum(alm, other, self._fields[0].ainfo_mask.lmax)


def _is_catalogue(field: NmtField) -> bool:
    return isinstance(field, pymaster.NmtFieldCatalog)


def _same_pixels(one: NmtField, other: NmtField) -> bool:
    if _is_catalogue(one) or _is_catalogue(other):
        return False
    return one.is_compatible(other) and one.n_iter_mask == other.n_iter_mask


def _contents(field: NmtField) -> tuple[object, ...] | None:
    if _is_catalogue(field):
        return None
    return field.get_mask(), *method_of(0, field.minfo, field.ainfo_mask, field.n_iter_mask)


def _self_pairs(catalogue: NmtField) -> float:
    """What each source, paired with itself, adds to the spectrum of the noise variance."""
    if catalogue.is_clustering:
        return 0.0
    variances = np.sum(catalogue.field**2, axis=0) / catalogue.nmaps
    return float(np.sum(variances**2) / (4 * np.pi))
