"""White noise whose level varies over the sky."""

from ._support.foreign import Map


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
    """

    def __init__(self, t: Map = None, p: Map = None) -> None:
        if t is None and p is None:
            raise ValueError("Noise needs the variance of T (t), of Q and U (p), or both")
        self.t, self.p = t, p
