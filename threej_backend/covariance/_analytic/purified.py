"""A pure E or B mode is the mask times a scalar field with coefficients N_l a_lm, over N_l again.

N_l² is (l−1) l (l+1) (l+2). So its covariance is that of a scalar, with each side divided by N_l.
"""

import itertools

import numpy as np

from ..._support.arrays import Floats
from ...coupling.binned import KernelOptions, binned_kernel
from .mask_products import MaskProducts, Pair


class Purity:
    """Which of T, E and B are purified, in all four fields."""

    def __init__(self, purify_e: bool, purify_b: bool, size: int) -> None:
        for name, flag in ("purify_e", purify_e), ("purify_b", purify_b):
            if not isinstance(flag, bool | np.bool_):
                raise TypeError(f"{name} must be True or False, for all four fields, not {flag!r}")
        self.is_pure, l = np.array([False, purify_e, purify_b]), np.arange(float(size))
        self.has_spin = ~self.is_pure & [False, True, True]
        norms = np.sqrt((l - 1) * l * (l + 1) * (l + 2))
        self._norms = np.where(self.is_pure[:, None], norms, 1.0)
        #: [component, l]: what a side is multiplied by, for each of its two components.
        self.factors = np.divide(1, self._norms, np.zeros((3, size)), where=self._norms > 0)

    def coupled(
        self, sky: Floats, rest: Floats, products: MaskProducts, pair: Pair, options: KernelOptions
    ) -> Floats:
        """`rest`, with each spectrum that has a pure side replaced by the scalar's coupled one."""
        result, size = rest.copy(), sky.shape[-1]
        for x, w in itertools.product(range(3), repeat=2):
            if self.is_pure[[x, w]].any():
                result[x, w] = 0
                if sky[x, w].any() and (mean := products.mean(pair)):
                    kind = "TE" if self.has_spin[[x, w]].any() else "TT"
                    scalar = sky[x, w] * self._norms[x] * self._norms[w] * (2 * np.arange(size) + 1)
                    wl = products.spectrum(pair[:1], pair[1:])
                    result[x, w] = binned_kernel(wl, size - 1, kind, cols=[scalar], **options)[:, 0]
                    result[x, w] /= mean
        return result
