"""Masked arrays, which NumPy strips of their masks when they come in a container."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def filled(values: Any, fill: float) -> tuple[Any, bool]:
    """`values` with `fill` wherever it is masked, and whether anything was."""
    if hasattr(values, "filled") and hasattr(values, "mask"):  # NumPy's, or astropy's.
        if not np.any(values.mask):
            return np.asarray(values), False
        return np.where(values.mask, fill, np.asarray(values)), True
    is_of_objects = isinstance(values, np.ndarray) and values.dtype == object and values.ndim
    is_container = isinstance(values, Sequence) and not isinstance(values, str | bytes | memoryview)
    if not (is_container or is_of_objects) or set(map(type, values)) <= {float, int, np.float64}:
        return values, False
    parts, were_masked = zip(*(filled(each, fill) for each in values), strict=True)
    return list(parts), any(were_masked)
