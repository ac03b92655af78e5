"""A user's theory: C_l under each spectrum's name."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._support.arrays import Floats
from .._support.checks import one_of, spectrum_to
from ..covariance._analytic.parts import NAMES

Theory: TypeAlias = Mapping[str, ArrayLike]


def checked_theory(theory: Theory, needed: Iterable[str], lmax: int) -> dict[str, Floats]:
    """ET follows TE. Only TB and EB, which parity forbids, may be left out."""
    if not isinstance(theory, Mapping):
        raise TypeError(
            "theory must be a mapping such as {'TT': tt, 'TE': te, 'EE': ee, 'BB': bb}, since "
            "every code puts the spectra of a bare array in an order of its own"
        )
    given = {one_of("each key of theory", str(key).upper(), NAMES): theory[key] for key in theory}
    spectra = {}
    for name in needed:
        cl = given.get(name, given.get(name[::-1], 0 if name.count("B") == 1 else None))
        if cl is None:
            raise ValueError(f"theory lacks {name}, which is needed here: give it, or 0 for none")
        if np.ndim(cl) != 1 and not np.array_equal(cl, 0):
            raise ValueError(f"theory[{name!r}] has shape {np.shape(cl)}: give one C_l, from l = 0")
        spectra[name] = (
            spectrum_to(f"theory[{name!r}]", cl, lmax) if np.ndim(cl) else np.zeros(lmax + 1)
        )
    return spectra
