"""The array types, and a check of them."""

import numpy as np
from numpy.typing import ArrayLike

from threej_backend._support.arrays import Array, Floats
from threej_backend._support.foreign import Sparse
from threej_backend.coupling._spin_blocks import ROTATION, components

__all__ = ["ROTATION", "Array", "ArrayLike", "Floats", "Sparse", "components", "require_finite"]


def require_finite(name: str, values: ArrayLike, advice: str = "") -> None:
    """`name` is what the user calls it. The library's own error would name one of ours."""
    if not np.isfinite(values).all():
        raise ValueError(f"{name} holds NaN or inf{': ' * bool(advice)}{advice}")
