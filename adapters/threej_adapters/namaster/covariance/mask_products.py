"""The mask spectra of a covariance workspace, with each different product transformed once."""

import functools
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


def product_spectra(
    fields: Sequence[NmtField], transform: Callable[[NmtField, NmtField], Array]
) -> dict[str, dict[str, Floats]]:
    """By term and pairing, for the fields (a1, a2, b1, b2).

    `transform` gives the alms of the product of two masks. A catalogue paired with itself adds shot
    noise, and so the terms NS, SN and NN.
    """
    products = Products[NmtField](MASK, _contents)
    cross = functools.partial(products.spectrum, lmax=fields[0].ainfo_mask.lmax)
    noise = functools.cache(lambda catalogue: catalogue.get_catalog_variance_alm())

    def signal(one: NmtField, other: NmtField) -> Array:
        has_points = _is_catalogue(one) or _is_catalogue(other)
        commute = not has_points and one.is_compatible(other)
        commute = commute and one.n_iter_mask == other.n_iter_mask
        # A catalogue's mask is known only by the map that the host makes of it.
        with of_masks(has_points):
            return products.alm([one, other], commute, lambda: transform(one, other))

    spectra: dict[str, dict[str, Floats]] = {"": {}, "SN": {}, "NS": {}, "NN": {}}
    for pairing, (first, second) in PAIRINGS.items():
        a1, partner1, a2, partner2 = (fields[index] for index in (*first, *second))
        signal1, signal2 = signal(a1, partner1), signal(a2, partner2)
        is_noisy1 = a1 is partner1 and _is_catalogue(a1)
        is_noisy2 = a2 is partner2 and _is_catalogue(a2)
        spectra[""][pairing] = cross(signal1, signal2)
        if is_noisy1:
            spectra["NS"][pairing] = cross(noise(a1), signal2)
        # In its second pairing NaMaster leaves this term out unless a1 is a catalogue too.
        if is_noisy2 and (pairing == "1122" or _is_catalogue(a1)):
            spectra["SN"][pairing] = cross(signal1, noise(a2))
        if is_noisy1 and is_noisy2:
            self_pairs = _self_pairs(a1) if a1 is a2 else 0.0
            spectra["NN"][pairing] = cross(noise(a1), noise(a2)) - self_pairs
    return spectra


def _is_catalogue(field: NmtField) -> bool:
    return isinstance(field, pymaster.NmtFieldCatalog)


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
