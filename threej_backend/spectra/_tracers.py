"""A field without its maps: how a sky is seen through its mask, beams and purification."""

from collections.abc import Sequence

import numpy as np

from .._support.arrays import Array, Floats
from .._support.foreign import Map
from ..sphere._alm import lmax_of, multipoles
from ..sphere._grids.pixels import is_car
from ..sphere.masks import mask_band_limit, pixel_areas
from ..sphere.purification import Purifier
from ..sphere.transforms import alm_to_map, map_to_alm
from .field import Field


class Window:
    """A mask and a purification, which any number of fields may share.

    An `iterations` of None is a plain sum over the pixels, whose mean is known for any sky.
    """

    def __init__(
        self, mask: Map, purity: tuple[bool, bool], lmax_mask: int, threads: int | None
    ) -> None:
        self.mask, self.purity, self.threads, self._lmax_mask = mask, purity, threads, lmax_mask
        self._purifiers: dict[tuple[int, int | None], Purifier] = {}
        self._dipoles: dict[tuple[int, int | None], Array] = {}

    def observe(self, maps: Array, spin: int, lmax: int, iterations: int | None) -> Array:
        """From T, or Q and U, on a first axis and before masking, to [component, coefficient]."""
        if spin and any(self.purity):
            return self.purifier(lmax, iterations)(maps)
        return self.transform(np.multiply(maps, self.mask, dtype=float), spin, lmax, iterations)

    def transform(self, values: Array, spin: int, lmax: int, iterations: int | None) -> Array:
        maps = self.as_map(values if spin else values[0])
        alm = map_to_alm(maps, lmax, spin=spin, iterations=iterations or 0, threads=self.threads)
        return np.atleast_2d(alm)

    def synthesis(self, alm: Array, spin: int) -> Floats:
        maps = alm_to_map(alm if spin else alm[0], self.mask, spin=spin, threads=self.threads)
        return np.asarray(maps).reshape(-1, *self.mask.shape)

    def unit_variance(self) -> Map:
        """That in each pixel of white noise whose spectrum is 1."""
        areas = pixel_areas(self.mask)
        return 1 / areas.item() if areas.size == 1 else np.broadcast_to(1 / areas, self.mask.shape)

    def as_map(self, values: Array) -> Map:
        return type(self.mask)(values, self.mask.wcs) if is_car(self.mask) else values

    def purifier(self, lmax: int, iterations: int | None) -> Purifier:
        if (lmax, iterations) not in self._purifiers:
            self._purifiers[lmax, iterations] = Purifier(
                self.mask,
                lmax,
                purify_e=self.purity[0],
                purify_b=self.purity[1],
                lmax_mask=self._lmax_mask,
                iterations=iterations or 0,
                mask_iterations=3 if iterations is None else iterations,
                threads=self.threads,
            )
        return self._purifiers[lmax, iterations]

    def without_dipole(self, alm: Array, lmax: int, iterations: int | None) -> Array:
        """Less the monopole and the dipole that fit the map best, with the mask as the weights."""
        if (lmax, iterations) not in self._dipoles:
            modes = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, 1j]])
            seen = [self.observe(self.synthesis(m[None], 0), 0, lmax, iterations) for m in modes]
            self._dipoles[lmax, iterations] = np.vstack(seen)
        templates, lowest = self._dipoles[lmax, iterations], [0, 1, lmax + 1]
        matrix = np.ascontiguousarray(templates[:, lowest]).view(float).T
        return alm - np.linalg.lstsq(matrix, alm[0, lowest].view(float), rcond=None)[0] @ templates


class Tracer:
    """The splits of one field. A single map is one split."""

    def __init__(self, name: str, splits: Sequence[Field], window: Window, lmax: int) -> None:
        first, limit = splits[0], mask_band_limit(window.mask)
        self.name, self.window, self.components = name, window, first.components
        self.about, self.remove_dipole = first.about, first.remove_dipole
        self.noises = [[each.noise] if each.noise else [] for each in splits]
        #: The rows of each spin, among its maps and among its components.
        self.rows = {0: slice(0, 1)} if "T" in self.components else {}
        self.rows |= {2: slice(len(self.components) - 2, None)} if "E" in self.components else {}
        #: The last multipole at which the beams are known. Past it they keep their last value.
        self.lmax_beam = max(min(limit, *(each.lmax_beam for each in splits)), lmax)
        beams = [each.beams(self.lmax_beam) for each in splits]
        #: [split, component, l]
        self.beams = np.pad(beams, ((0, 0), (0, 0), (0, limit - self.lmax_beam)), "edge")

    def observe(self, maps: Array, lmax: int, iterations: int | None) -> list[Array]:
        """The coefficients of each component of one split."""
        alms: list[Array] = []
        for spin, rows in self.rows.items():
            alm = self.window.observe(maps[rows], spin, lmax, iterations)
            if self.remove_dipole and not spin:
                alm = self.window.without_dipole(alm, lmax, iterations)
            alms.extend(alm)
        return alms

    def split_weights(self, other: "Tracer") -> Floats:
        """[split, split]. Splits are not crossed with themselves, so their noise has no mean."""
        used = np.ones((len(self.beams), len(other.beams)))
        if other is self and len(used) > 1:
            np.fill_diagonal(used, 0)
        return used / used.sum()

    def beam_product(self, other: "Tracer", name: str) -> Floats:
        """What multiplies the sky's spectrum of that name in the mean over splits."""
        own = self.beams[:, self.components.index(name[0])]
        theirs = other.beams[:, other.components.index(name[1])]
        return np.einsum("il,ij,jl->l", own, self.split_weights(other), theirs)

    def mean_beam(self, letter: str) -> Floats:
        return self.beams[:, self.components.index(letter)].mean(axis=0)

    def relative_beams(self) -> Floats:
        """Each split's beam over the mean one, at [split, component, l]."""
        mean, is_own = self.beams.mean(axis=0), self.beams != self.beams[0]
        return np.divide(
            self.beams, mean, np.ones_like(self.beams), where=is_own.any(0) & (mean != 0)
        )

    def sky_maps(self, alm: Array) -> list[Floats]:
        """Of each split, from a sky at [component, coefficient] that has the mean beam."""

        def synthesis(own: Array) -> Floats:
            return np.vstack([self.window.synthesis(own[rows], s) for s, rows in self.rows.items()])

        if (self.beams == self.beams[0]).all():
            return [synthesis(alm)] * len(self.beams)
        l = multipoles(lmax_of("alm", alm))
        return [synthesis(alm * beams[:, l]) for beams in self.relative_beams()]

    def letters(self, spin: int) -> str:
        return self.components[self.rows[spin]]
