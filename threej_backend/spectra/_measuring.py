"""From fields to their coefficients, their pseudo-spectra and the estimator that decouples them."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from .._support.arrays import Array, Floats, Integers
from .._support.foreign import Map
from ..coupling.bandpowers import Bandpowers
from ..sphere._alm import cross_spectrum
from ..sphere._grids.pixels import is_car
from ..sphere.masks import checked_spectrum, mask_band_limit, pixel_sum, warn_if_rough
from ..sphere.purification import Purifier
from ..sphere.transforms import map_to_alm
from .field import Field


class Settings(NamedTuple):
    edges: Integers
    lmax: int
    #: None for the mask's band limit.
    lmax_mask: int | None
    weighting: str
    iterations: int
    pixel_sum: bool
    threads: int | None


class Side:
    """One side of a spectrum: a field, or splits that share their mask, beam and purity."""

    def __init__(self, splits: list[Field], settings: Settings) -> None:
        self.splits, self.settings, first = splits, settings, splits[0]
        self.mask, self.components = first.mask, first.components
        self.purity, self.beams = (first.purify_e, first.purify_b), first.beams(settings.lmax)
        #: The rows of each spin, among its maps and among its components.
        self.rows = {0: slice(0, 1)} if "T" in self.components else {}
        self.rows |= {2: slice(len(self.components) - 2, None)} if "E" in self.components else {}
        self._purifier = None
        if any(self.purity):
            self._purifier = Purifier(
                self.mask, settings.lmax, purify_e=first.purify_e, purify_b=first.purify_b,
                lmax_mask=settings.lmax_mask, iterations=settings.iterations,
                threads=settings.threads,
            )  # fmt: skip

    def observe(self, maps: Array, iterations: int) -> Array:
        """From maps before masking, to [component, coefficient]."""
        alms = []
        for spin, rows in self.rows.items():
            if spin and self._purifier:
                alms.append(self._purifier(maps[rows]))
                continue
            masked = np.multiply(maps[rows], np.asarray(self.mask), dtype=float)
            masked = type(self.mask)(masked, self.mask.wcs) if is_car(self.mask) else masked
            lmax, threads = self.settings.lmax, self.settings.threads
            masked = masked if spin else masked[0]
            alms.append(map_to_alm(masked, lmax, spin=spin, iterations=iterations, threads=threads))
        return np.vstack(alms)

    @functools.cached_property
    def alms(self) -> list[Array]:
        return [self.observe(split.maps, self.settings.iterations) for split in self.splits]

    @functools.cached_property
    def noise_bias(self) -> Floats:
        """The mean pseudo-spectra of one split's stated noise, at [component, component, l]."""
        bias = np.zeros((len(self.components), self.settings.lmax + 1))
        for split, (spin, rows) in itertools.product(self.splits, self.rows.items()):
            if split.noise:
                variance: Map = split.noise.p if spin else split.noise.t
                if spin and self._purifier:
                    bias[rows] += self._purifier.noise_spectra(variance)
                else:
                    weights = np.square(np.asarray(self.mask), dtype=float) * variance
                    bias[rows] += pixel_sum(self.mask, weights, 2) / (4 * np.pi)
                bias[rows, :spin] = 0
        return np.eye(len(bias))[:, :, None] * bias / len(self.splits)

    @functools.cached_property
    def autos(self) -> Floats:
        """The mean pseudo-spectra of each split with itself."""
        return np.mean([_spectra(alm, alm) for alm in self.alms], axis=0)


def pseudo_spectra(one: Side, other: Side) -> Floats:
    """At [component, component, l], with no noise bias if there are splits or a stated noise."""
    if one is not other:
        return _spectra(one.alms[0], other.alms[0])
    if (count := len(one.splits)) == 1:
        return one.autos - one.noise_bias
    total = np.sum(one.alms, axis=0)
    return (_spectra(total, total) - count * one.autos) / (count * (count - 1))


class Estimator:
    """A `Bandpowers` for each pair of spins. Of a side with itself, ET is left to TE."""

    def __init__(self, one: Side, other: Side, with_beams: bool = True) -> None:
        edges, lmax, reach, weighting, iterations, by_pixels, threads = one.settings
        masks = [one.mask, other.mask]
        reach = 2 * lmax if by_pixels else reach or min(map(mask_band_limit, masks))
        self.wl = checked_spectrum(masks, reach, iterations, threads, False)
        if with_beams and reach == min(map(mask_band_limit, masks)):
            warn_if_rough(self.wl, lmax, "pixel_sum=True (--pixel-sum)")
        self._sides, self.masters = (one, other), []
        for (spin, rows), (other_spin, other_rows) in itertools.product(
            one.rows.items(), other.rows.items()
        ):
            if one is not other or spin <= other_spin:
                e, b = np.transpose([one.purity, other.purity]) & np.array([spin, other_spin], bool)
                beams = (
                    (one.beams[rows][0], other.beams[other_rows][0]) if with_beams else (None,) * 2
                )
                master = Bandpowers(
                    self.wl, edges, (spin, other_spin), lmax=lmax, weighting=weighting,
                    beam=beams[0], other_beam=beams[1], purify_e=e, purify_b=b, threads=threads,
                )  # fmt: skip
                self.masters.append(master)
        self.names = [name for master in self.masters for name in master.spectra]
        self.weights = self.masters[0].weights

    def decouple(self, pseudo: Floats) -> dict[str, Floats]:
        rows, columns = (side.components for side in self._sides)
        found: dict[str, Floats] = {}
        for master in self.masters:
            spectra = [pseudo[rows.index(xy[0]), columns.index(xy[1])] for xy in master.spectra]
            found.update(zip(master.spectra, master.decouple(spectra), strict=True))
        return found


def _spectra(alm: Array, other: Array) -> Floats:
    lmax = math.isqrt(2 * alm.shape[-1]) - 1
    spectra = np.empty((len(alm), len(other), lmax + 1))
    for i, j in np.ndindex(spectra.shape[:2]):
        is_known = alm is other and j < i
        spectra[i, j] = spectra[j, i] if is_known else cross_spectrum(alm[i], other[j], lmax)
    return spectra
