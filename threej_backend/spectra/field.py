"""A map with all that belongs to it, so that each thing is said once."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.arrays import Array, Floats
from .._support.checks import finite_array, number_array, spectrum_to
from .._support.foreign import Map
from .._support.notices import warn
from ..covariance.noise import Noise
from ..sphere._grids.pixels import UNSEEN, finite_pixels, in_ring_order, is_car, is_near
from ..sphere.masks import check_mask, describe_pixels, on_pixels_of, same_mask
from ._slips import warn_if_misordered, warn_if_swapped
from ._theory import finite_length

_COMPONENTS = {1: "T", 2: "EB", 3: "TEB"}


class Field:
    """An observed map with its mask, beam and noise, ready for `power_spectra`.

    Parameters
    ----------
    maps
        T alone, or (Q, U), or (T, Q, U), before masking: HEALPix or pixell CAR. "T" is any field of
        spin 0, and Q and U any of spin 2, with HEALPix's sign of U. Pixels that are UNSEEN, NaN or
        masked count as unobserved.
    mask
        The weight of each pixel, on the same pixels.
    beam
        b_l from l = 0, times the pixel window if the map has one. It may be a mapping
        ``{"T": ..., "P": ...}``, or 1 to say that there is none. Give all of it, past lmax too.
    noise
        A `Noise` with the variance in each pixel. It enters the errors, and its mean power is taken
        off an auto-spectrum. It is independent of every other field's.
    purify_e, purify_b
        Whether to keep B out of E, and E out of B. The mask must then fall smoothly to zero.
    nest
        Whether the HEALPix maps, mask and variances are in NESTED order.
    name, unit
        What plots and files call it, and the unit of its maps.
    remove_dipole
        Whether to take off T the monopole and the dipole that fit it best inside the mask. That
        takes some of the sky's own power at the lowest multipoles, which `predict` does not know.
    nz, frequency
        For SACC files: the arrays (z, n) of galaxies' redshifts, or the frequency in GHz, which may
        also be the arrays (frequency, response) of a band.

    Examples
    --------
    >>> Field(np.ones((3, 48)), np.ones(48), purify_b=True)
    <Field 'map': T, E and B on HEALPix nside 2, with pure B>
    """

    # For pickles that lack them.
    nest = remove_dipole = False
    about: Mapping[str, Any] = {}

    def __init__(
        self,
        maps: Map,
        mask: Map,
        *,
        beam: ArrayLike | Mapping[str, ArrayLike] | None = None,
        noise: Noise | None = None,
        purify_e: bool = False,
        purify_b: bool = False,
        nest: bool = False,
        name: str = "map",
        unit: str = "",
        remove_dipole: bool = False,
        nz: tuple[ArrayLike, ArrayLike] | None = None,
        frequency: float | tuple[ArrayLike, ArrayLike] | None = None,
    ) -> None:
        self.name, self.nest, self.beam = str(name), bool(nest), beam
        self.purify_e, self.purify_b = bool(purify_e), bool(purify_b)
        self.remove_dipole, self.about = bool(remove_dipole), _about(unit, nz, frequency)
        try:
            self.mask = check_mask("mask", mask, nest)
        except ValueError as error:
            is_several = np.ndim(mask) > 1 + is_car(mask)
            raise ValueError(f"{error}{'. The order is Field(maps, mask)' * is_several}") from None
        #: With a first axis, in RING order, and with zeros where they are unobserved.
        self.maps, is_missing = checked_maps(maps, self.mask, nest)
        if len(self.maps) not in _COMPONENTS:
            raise ValueError(f"there are {len(self.maps)} maps: give T, or Q and U, or T, Q and U")
        #: The letters of its spectra.
        self.components = _COMPONENTS[len(self.maps)]
        if (purify_e or purify_b) and self.components == "T":
            raise ValueError("only Q and U can be purified, and there is one map")
        if remove_dipole and "T" not in self.components:
            raise ValueError(
                "only T has a monopole and a dipole to remove, and the maps are Q and U"
            )
        if is_missing is not None and (count := np.count_nonzero(self.mask[is_missing])):
            warn(f"{self.name} is unobserved in {count:,} pixels of the mask, which are now masked")
            self.mask = self.mask * ~is_missing
        warn_if_swapped(self.name, self.maps[0], self.mask)
        warn_if_misordered(self.name, maps, mask, nest)
        self.noise = None if noise is None else self._checked_noise(noise)

    @property
    def lmax_beam(self) -> int:
        """The last multipole of its beams, which is huge if there are none."""
        beams: Any = self.beam.values() if isinstance(self.beam, Mapping) else [self.beam]
        return (
            min((finite_length(each) for each in beams if np.ndim(each)), default=sys.maxsize) - 1
        )

    def beams(self, lmax: int) -> Floats:
        """b_l for each of `components`, from l = 0 to `lmax`."""
        rows = []
        for part in ("T" if letter == "T" else "P" for letter in self.components):
            if isinstance(self.beam, Mapping) and part not in self.beam:
                raise ValueError(f"the beam of {self.name} lacks the key {part!r}")
            beam = self.beam[part] if isinstance(self.beam, Mapping) else self.beam
            if beam is None or (np.ndim(beam) == 0 and beam == 1):
                beam = np.ones(lmax + 1)
            if np.ndim(beam) != 1:
                raise ValueError(
                    f"the beam of {self.name} has shape {np.shape(beam)}: give one b_l from l = 0, "
                    "as healpy.gauss_beam makes it"
                )
            rows.append(spectrum_to(f"the beam of {self.name}", beam, lmax))
        return np.array(rows)

    def __repr__(self) -> str:
        has = {"a beam": self.beam is not None, "noise": self.noise is not None}
        has |= {"pure E": self.purify_e, "pure B": self.purify_b}
        letters = " and ".join(", ".join(self.components).rsplit(", ", 1))
        more = ", with " * any(has.values()) + ", ".join(name for name in has if has[name])
        return f"<Field {self.name!r}: {letters} on {describe_pixels(self.mask)}{more}>"

    def _checked_noise(self, noise: Noise) -> Noise:
        if not isinstance(noise, Noise):
            raise TypeError("noise must be a Noise, as in Noise(t=variance, p=2 * variance)")
        variances: dict[str, Any] = {}
        for part in {"t" if letter == "T" else "p" for letter in self.components}:
            if (given := getattr(noise, part)) is None:
                raise ValueError(f"the noise lacks the variance {part}: give one, or 0 for none")
            if np.ndim(given):
                given = _on_the_mask("the noise", given, self.mask, self.nest)[0]
            is_valid = np.isfinite(given) & (given >= 0)
            if not np.all(is_valid) and (~is_valid & (np.asarray(self.mask) != 0)).any():
                raise ValueError(f"the variance {part} is negative, NaN or inf inside the mask")
            variances[part] = given if np.all(is_valid) else np.where(is_valid, given, 0.0)
        return Noise(**variances, spectrum=noise.spectrum)


def checked_maps(maps: Map, mask: Map, nest: bool) -> tuple[Array, Array | None]:
    """The maps on a first axis, with zeros where any is unobserved, and where that is."""
    is_stacked = is_car(maps[0]) and not is_car(maps)
    rows = [_on_the_mask("the map", each, mask, nest) for each in (maps if is_stacked else [maps])]
    values = np.concatenate(rows) if is_stacked else rows[0]
    with np.errstate(over="ignore", invalid="ignore"):
        if values.dtype.kind != "f" or float(np.vdot(values, values)) < 1e30:  # Faster than min.
            return values, None
    is_missing = (~np.isfinite(values) | is_near(values, UNSEEN)).any(axis=0)
    return finite_pixels("maps", np.where(is_missing, 0, values)), is_missing


def common_mask(name: str, splits: Sequence[Field]) -> Map:
    """Their mask, on the pixels that all of them observed."""
    first, mask = splits[0], splits[0].mask
    for each in splits[1:]:
        habits = [(f.components, f.purify_e, f.purify_b, f.remove_dipole) for f in (first, each)]
        is_shared = (mask != 0) & (each.mask != 0)
        if habits[0] != habits[1] or not same_mask(mask * is_shared, each.mask * is_shared):
            raise ValueError(
                f"the splits of {name} must have the same components, mask, purification and "
                "remove_dipole: give those that differ a name each"
            )
        mask = mask if same_mask(mask, each.mask) else mask * is_shared
    if lost := max(np.count_nonzero(each.mask) for each in splits) - np.count_nonzero(mask):
        warn(f"{lost:,} pixels are unobserved in some splits of {name}, and are masked in all")
    return mask


def _on_the_mask(name: str, given: Map, mask: Map, nest: bool) -> Array:
    """With a first axis, and NaN where it is masked."""
    aligned = on_pixels_of(mask, given) if is_car(given) else given
    values = None if aligned is None else number_array(name, aligned, masked=np.nan)
    if values is None or values.shape[-mask.ndim :] != mask.shape:
        raise ValueError(
            f"{name} is on {describe_pixels(given)}, and the mask on "
            f"{describe_pixels(mask)}: they must have the same resolution and pixels"
        )
    values = values.reshape(-1, *mask.shape)
    return in_ring_order(name, values) if nest and not is_car(mask) else values


def _about(unit: str, nz: Any, frequency: Any) -> dict[str, Any]:
    """As plain values, for a file's metadata."""
    about: dict[str, Any] = {"unit": str(unit)}
    if nz is not None and frequency is not None:
        raise ValueError("a field has nz or a frequency, and not both")
    if frequency is not None and not np.ndim(frequency):  # BBPower needs three points.
        frequency = np.multiply(frequency, [0.99, 1, 1.01]), [0, 1, 0]
    for name, given in ("nz", nz), ("frequency", frequency):
        if given is not None:
            table = finite_array(name, given)
            table = table.T if table.shape[0] != 2 else table
            if table.ndim != 2 or len(table) != 2 or table[0, 0] < 0 or min(np.diff(table[0])) <= 0:
                raise ValueError(
                    f"{name} must be two arrays, of which the first rises from 0 or more"
                )
            about[name] = table.tolist()
    return about
