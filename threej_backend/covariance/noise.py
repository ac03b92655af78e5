"""White noise whose level varies over the sky."""

import numpy as np

from .._support.foreign import Map


class Noise:
    """The noise of one map, independent from pixel to pixel and between T, Q and U.

    Fields that are given the same `Noise` object share their noise. Two objects are independent,
    even if their variances are equal.

    Parameters
    ----------
    t, p
        The variance in each pixel of T, and of each of Q and U: a map on the masks' pixels, or one
        number for all. Where the mask is zero it may be anything, as 1/hits is.

    Examples
    --------
    Four splits, each with four times the variance of their mean:

    >>> splits = [Noise(t=4 * 0.1, p=4 * 0.2) for _ in range(4)]
    >>> splits[0]
    Noise(t=0.4, p=0.8)
    """

    def __init__(self, t: Map = None, p: Map = None) -> None:
        if t is None and p is None:
            raise ValueError("Noise needs the variance of T (t), of Q and U (p), or both")
        self.t, self.p = t, p

    def __repr__(self) -> str:
        parts = (
            f"{name}=" + (f"<map of shape {np.shape(each)}>" if np.ndim(each) else str(each))
            for name, each in (("t", self.t), ("p", self.p))
            if each is not None
        )
        return f"Noise({', '.join(parts)})"
