"""Names for the array types, and a check of them."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Array: TypeAlias = NDArray[Any]


def require_finite(name: str, values: Any, advice: str = "") -> None:
    """`name` is what the user calls it. The library's own error would name one of ours."""
    if not np.isfinite(values).all():
        raise ValueError(f"{name} holds NaN or inf{': ' * bool(advice)}{advice}")
