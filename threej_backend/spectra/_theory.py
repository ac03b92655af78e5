"""A user's theory: C_l under each spectrum's name, for all fields or for each pair of them."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._support.arrays import Floats
from .._support.checks import one_of, spectrum_to
from ..covariance._analytic.parts import NAMES

Theory: TypeAlias = Mapping[str, ArrayLike] | Mapping[Any, Mapping[str, ArrayLike]]


def is_by_pair(theory: Theory) -> bool:
    if not isinstance(theory, Mapping):
        raise TypeError(
            "theory must be a mapping such as {'TT': tt, 'TE': te, 'EE': ee, 'BB': bb}, since "
            "every code puts the spectra of a bare array in an order of its own"
        )
    are_pairs = [isinstance(key, tuple) and len(key) == 2 for key in theory]
    is_nested = [isinstance(each, Mapping) for each in theory.values()]
    if len({*are_pairs, *is_nested}) > 1:
        raise TypeError("theory must be like {'TT': cl}, or like {('near', 'far'): {'TT': cl}}")
    return any(are_pairs)


def spectra_of(
    theory: Any, fields: tuple[str, str], names: Iterable[str], lmax: int
) -> dict[str, Floats]:
    """Those of `names` that it has for two fields, each to its own end.

    ET follows TE. TB and EB, which parity forbids, are zero if they are left out.
    """
    if is_by_pair(theory):
        swapped = {str(name)[::-1]: cl for name, cl in theory.get(fields[::-1], {}).items()}
        theory = theory.get(fields, swapped)
    given = {one_of("each key of theory", str(key).upper(), NAMES): theory[key] for key in theory}
    spectra = {}
    for name in names:
        cl: Any = given.get(name, given.get(name[::-1], 0 if name.count("B") == 1 else None))
        if np.ndim(cl) == 1:
            spectra[name] = spectrum_to(f"theory[{name!r}]", cl, max(lmax, finite_length(cl) - 1))
        elif np.array_equal(cl, 0):
            spectra[name] = np.zeros(lmax + 1)
        elif cl is not None:
            raise ValueError(f"theory[{name!r}] has shape {np.shape(cl)}: give one C_l, from l = 0")
    return spectra


def finite_length(values: Any) -> int:
    """A spectrum may be padded with NaN where it is not known."""
    return int(np.argmin(np.append(np.isfinite(np.asarray(values, float)), False)))


def to_length(cl: Floats, length: int, mode: Any = "constant") -> Floats:
    return np.pad(cl[:length], (0, max(length - len(cl), 0)), mode)
