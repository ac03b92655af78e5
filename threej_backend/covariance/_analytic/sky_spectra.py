"""The spectra of each pair of fields, at [X, W, l] with X and W each one of T, E and B."""

import itertools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._support.arrays import Floats
from ..._support.checks import one_of, spectrum_to
from ...coupling._spin_blocks import ROTATION, mixing_blocks
from ...coupling.binned import KernelOptions, binned_kernel
from .mask_products import MaskProducts, Pair

COMPONENTS = "TEB"
NAMES = ["".join(pair) for pair in itertools.product(COMPONENTS, repeat=2)]
_PAIRS = {"ac": (0, 2), "bd": (1, 3), "ad": (0, 3), "bc": (1, 2)}
_BY_SPIN = {0: slice(0, 1), 2: slice(1, 3)}


def checked_skies(cls: Mapping[str, Any], size: int) -> dict[Pair, Floats]:
    if not isinstance(cls, Mapping) or not any(name in cls for name in _PAIRS):
        return dict.fromkeys(_PAIRS.values(), _spectrum_matrix("cls", cls, size))
    if set(cls) != set(_PAIRS):
        raise ValueError(f"cls has the keys {list(cls)}, and needs exactly {list(_PAIRS)}")
    return {
        pair: _spectrum_matrix(f"cls[{name!r}]", cls[name], size) for name, pair in _PAIRS.items()
    }


def coupled_skies(
    skies: dict[Pair, Floats], products: MaskProducts, options: KernelOptions
) -> dict[Pair, Floats]:
    """K C / ⟨w w'⟩, the mean pseudo-spectra for each unit of sky (Nicola et al. 2021)."""
    made: dict[Hashable, Floats] = {}
    keys = {pair: (products.label(pair), sky.tobytes()) for pair, sky in skies.items()}
    for pair, sky in skies.items():
        if keys[pair] not in made:
            # If the masks are disjoint, the kernel that this would multiply is zero.
            mean = products.mean(pair) if sky.any() else 0.0
            made[keys[pair]] = (
                _coupled(sky, products.spectrum(pair[:1], pair[1:]), options) / mean
                if mean
                else 0 * sky
            )
    return {pair: made[key] for pair, key in keys.items()}


def white(component: str, size: int) -> Floats:
    """Noise in ``"t"`` or ``"p"``. Its level is in the kernel."""
    return np.diag([1.0, 0, 0] if component == "t" else [0, 1.0, 1.0])[:, :, None] * np.ones(size)


def turned(sky: Floats) -> Floats:
    """(RC + CR)/2 for the E and B block."""
    block = np.moveaxis(sky[1:, 1:], -1, 0)
    return np.moveaxis(ROTATION @ block + block @ ROTATION, 0, -1) / 2


def _coupled(sky: Floats, wl: Floats, options: KernelOptions) -> Floats:
    coupled, size = np.zeros_like(sky), sky.shape[-1]
    for one, other in itertools.product(_BY_SPIN, repeat=2):
        where, blocks = (_BY_SPIN[one], _BY_SPIN[other]), mixing_blocks((one, other))
        if sky[where].any():
            weighted = sky[where].reshape(-1, size) * (2 * np.arange(size) + 1)
            sums = binned_kernel(wl, size - 1, list(blocks), cols=weighted, **options)
            for block, each in zip(blocks.values(), sums, strict=True):
                coupled[where] += (block @ each.T).reshape(sky[where].shape)
    return coupled


def _spectrum_matrix(name: str, cls: Mapping[str, ArrayLike], size: int) -> Floats:
    if not isinstance(cls, Mapping):
        raise TypeError(f"{name} must be a mapping such as {{'TT': cl}}, not {type(cls).__name__}")
    matrix = np.zeros((3, 3, size))
    for key, values in cls.items():
        i, j = map(COMPONENTS.index, one_of(f"each key of {name}", key, NAMES))
        if np.ndim(values) != 1:
            raise ValueError(f"{name}[{key!r}] must be one spectrum, not shape {np.shape(values)}")
        matrix[i, j] = spectrum_to(f"{name}[{key!r}]", values, size - 1)
        if key[::-1] not in cls:
            matrix[j, i] = matrix[i, j]
    return matrix
