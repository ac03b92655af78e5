"""Where the pixels of a map lie: on rings of constant latitude."""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._support.checks import finite_array, whole_array, whole_number

#: One number for all rings or one for each, which is then held as an array.
PerRing: TypeAlias = Any


@dataclass(frozen=True, eq=False)
class Rings:
    """Where the pixels lie and what each weighs, so that `map_to_alm` can take other grids.

    Parameters
    ----------
    theta
        The colatitude of each ring, in radians.
    nphi
        The number of equally spaced pixels in the whole of each ring.
    phi0
        The longitude of its first pixel. The others follow towards greater longitude.
    weights
        The quadrature weight of each of its pixels. These three may be single numbers.

    Examples
    --------
    >>> Rings.healpix(2).nphi.tolist()
    [4, 8, 8, 8, 8, 8, 4]
    """

    theta: PerRing
    nphi: PerRing
    phi0: PerRing
    weights: PerRing

    def __post_init__(self) -> None:
        theta = finite_array("theta", self.theta)
        if theta.ndim != 1 or theta.min() < 0 or theta.max() > math.pi:
            raise ValueError("theta must be one list of colatitudes, from 0 to π")
        checked = {
            "theta": theta,
            "nphi": whole_array("nphi", self.nphi, 2**31 - 1),
            "phi0": finite_array("phi0", np.atleast_1d(self.phi0)),
            "weights": finite_array("weights", np.atleast_1d(self.weights)),
        }
        for name, values in checked.items():
            if values.shape not in ((), (1,), theta.shape):
                raise ValueError(f"{name} has shape {values.shape}, for {len(theta)} rings")
            object.__setattr__(self, name, np.broadcast_to(values, theta.shape).copy())
        if not self.nphi.all():
            raise ValueError("nphi must be at least 1")

    def __getitem__(self, chosen: slice) -> "Rings":
        return Rings(*(each[chosen] for each in vars(self).values()))

    @staticmethod
    def healpix(nside: int) -> "Rings":
        """HEALPix in RING order, with equal weights."""
        nside = whole_number("nside", nside, minimum=1)
        index = np.arange(1, 4 * nside)
        north = np.minimum(index, 4 * nside - index)
        cap = np.minimum(north, nside)
        theta = np.where(
            north < nside,
            2 * np.arcsin(cap / (math.sqrt(6) * nside)),
            np.arccos((2 * nside - np.maximum(north, nside)) * (2 / (3 * nside))),
        )
        theta = np.where(index > north, math.pi - theta, theta)
        phi0 = np.where((north - cap) % 2, 0.0, math.pi / (4 * cap))
        return Rings(theta, 4 * cap, phi0, math.pi / (3 * nside**2))
