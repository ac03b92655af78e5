"""MASTER bandpowers (Hivon et al. 2002), made without the unbinned matrix."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._maths.spin_blocks import mixing_blocks
from ._support.arrays import Floats
from ._support.checks import finite_array, spectrum_to, whole_number
from .binned import binned_kernel
from .bins import bin_weights, check_edges, unbin_weights


class Bandpowers:
    """The estimator M⁻¹ P C̃ for one pair of fields, with M = P K B Q.

    P averages over bins, Q spreads a bandpower flat over its bin, and B is the two beams.
    There are n spectra: TT for spins (0, 0); TE, TB for (0, 2); and EE, EB, BE, BB for (2, 2).

    Parameters
    ----------
    wl
        One mask spectrum, from l = 0.
    edges
        Bin i is edges[i] ≤ l < edges[i+1].
    spins
        Of the two fields.
    lmax
        The last multipole of the windows. By default, that of the last bin.
    weighting
        ``"cl"``, or ``"dl"`` for bandpowers of l(l+1) C_l / 2π.
    beam, other_beam
        The b_l of each field from l = 0, pixel window included. `other_beam` defaults to `beam`.
    options
        `l_cut`, `method`, `device`, `threads` and `progress`, as for `coupling_kernel`.

    Attributes
    ----------
    matrix
        M, of shape ``(n·bins, n·bins)``, with the bins of each spectrum together.
    windows
        M⁻¹ P K B, of shape ``(n, bins, n, lmax+1)``. It takes the true C_l to the mean bandpowers.
    ells
        The mean multipole of each bin.

    Examples
    --------
    >>> full_sky = Bandpowers([4 * np.pi], [2, 4, 6])
    >>> full_sky.decouple([0, 0, 1.0, 3.0, 5.0, 9.0]).round(12)
    array([2., 7.])
    """

    def __init__(
        self,
        wl: ArrayLike,
        edges: ArrayLike,
        spins: tuple[int, int] = (0, 0),
        *,
        lmax: int | None = None,
        weighting: str = "cl",
        beam: ArrayLike | None = None,
        other_beam: ArrayLike | None = None,
        **options: Any,
    ) -> None:
        if finite_array("wl", wl).ndim != 1:
            raise ValueError(f"wl must be one spectrum, not an array of shape {np.shape(wl)}")
        if np.shape(spins) != (2,):
            raise ValueError(f"spins must be a pair such as (0, 2), not {spins!r}")
        self.edges = check_edges(edges)
        self.spins = whole_number("spins", spins[0]), whole_number("spins", spins[1])
        if self.edges[1] <= max(self.spins):
            raise ValueError(
                f"the first bin ends at l = {self.edges[1] - 1}, and a spin-{max(self.spins)} "
                f"field has no power below l = {max(self.spins)}"
            )
        self.weights = bin_weights(edges, lmax, weighting=weighting)
        self.lmax = self.weights.shape[1] - 1
        self.ells = (self.edges[:-1] + self.edges[1:] - 1) / 2
        spread = unbin_weights(edges, lmax, weighting=weighting)
        columns = (2 * np.arange(self.lmax + 1) + 1) * _beams(beam, other_beam, self.lmax)

        blocks = mixing_blocks(*self.spins)
        coupled = binned_kernel(wl, self.lmax, list(blocks), rows=self.weights, **options) * columns
        pairs = list(zip(blocks.values(), coupled, strict=True))
        self.matrix: Floats = np.sum([np.kron(block, k @ spread.T) for block, k in pairs], axis=0)
        try:
            self.inverse: Floats = np.linalg.inv(self.matrix)
        except np.linalg.LinAlgError:
            raise ValueError(
                "the binned coupling matrix is singular: the masks do not overlap, "
                "or a beam vanishes over a whole bin"
            ) from None
        self._count = count = len(pairs[0][0])
        inverse = self.inverse.reshape(count, -1, count, len(self.ells))
        self.windows: Floats = np.zeros((count, len(self.ells), count, self.lmax + 1))
        for block, kernel in pairs:
            self.windows += np.einsum("xbyc,yz->xbzc", inverse, block) @ kernel

    def decouple(self, pseudo_cl: ArrayLike) -> Floats:
        """Bandpowers ``(..., n, bins)`` from pseudo-spectra ``(..., n, l)`` that start at l = 0.

        For spins (0, 0) the axis of length n = 1 may be left out.
        """
        spectra = self._spectra("pseudo_cl", pseudo_cl)
        binned = spectra.reshape(-1, self.lmax + 1) @ self.weights.T
        bandpowers = binned.reshape(-1, len(self.inverse)) @ self.inverse.T
        return bandpowers.reshape(*spectra.shape[:-1], -1)

    def predict(self, cl: ArrayLike) -> Floats:
        """The mean bandpowers of a sky whose spectra are `cl`. Shapes are as for `decouple`."""
        spectra = self._spectra("cl", cl)
        windows = self.windows.reshape(len(self.inverse), -1)
        bandpowers = spectra.reshape(-1, windows.shape[1]) @ windows.T
        return bandpowers.reshape(*spectra.shape[:-1], -1)

    def _spectra(self, name: str, values: ArrayLike) -> Floats:
        spectra = spectrum_to(name, values, self.lmax)
        if self._count > 1 and spectra.shape[-2:-1] != (self._count,):
            raise ValueError(
                f"{name} has shape {np.shape(values)}, and spins {self.spins} need "
                f"{self._count} spectra on its second last axis"
            )
        return spectra


def _beams(beam: ArrayLike | None, other_beam: ArrayLike | None, lmax: int) -> Floats:
    product = np.ones(lmax + 1)
    for name, values in ("beam", beam), ("other_beam", beam if other_beam is None else other_beam):
        if values is not None:
            if np.ndim(values) != 1:
                raise ValueError(
                    f"{name} must be one b_l, not an array of shape {np.shape(values)}"
                )
            product *= spectrum_to(name, values, lmax)
    return product
