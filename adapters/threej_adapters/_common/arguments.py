"""The forms of argument that a host's transform takes as we do."""

import numpy as np

from .report import HandBack


def is_double(values: object) -> bool:
    """An array of float64, in either byte order, with no mask."""
    is_plain = isinstance(values, np.ndarray) and not np.ma.isMaskedArray(values)
    return is_plain and np.asarray(values).dtype.type is np.float64


def check_integers(*values: object) -> None:
    if not all(isinstance(each, int | np.integer) for each in values):
        raise HandBack("a multipole, a spin or a number of iterations is not an integer")
