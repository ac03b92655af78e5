"""A map with all that belongs to it, so that each thing is said once."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from .._support.arrays import Array, Floats
from .._support.checks import number_array, spectrum_to
from .._support.foreign import Map
from .._support.notices import warn
from ..covariance.noise import Noise
from ..sphere._grids.pixels import UNSEEN, finite_pixels, in_ring_order, is_car, is_near
from ..sphere.masks import check_mask, describe_pixels, on_pixels_of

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
        ``{"T": ..., "P": ...}``, or 1 to say that there is none.
    noise
        A `Noise` with the variance in each pixel. It enters the errors, and its mean power is taken
        off an auto-spectrum.
    purify_e, purify_b
        Whether to keep B out of E, and E out of B. The mask must then fall smoothly to zero.
    nest
        Whether the HEALPix maps, mask and variances are in NESTED order.
    name
        What plots and files call it.

    Examples
    --------
    >>> Field(np.ones((3, 48)), np.ones(48), purify_b=True)
    <Field 'map': T, E and B on HEALPix nside 2, with pure B>
    """

    def __init__(
        self, maps: Map, mask: Map, *, beam: ArrayLike | Mapping[str, ArrayLike] | None = None,
        noise: Noise | None = None, purify_e: bool = False, purify_b: bool = False,
        nest: bool = False, name: str = "map",
    ) -> None:  # fmt: skip
        self.mask, self.name = check_mask("mask", mask, nest), str(name)
        self.purify_e, self.purify_b, self.beam = bool(purify_e), bool(purify_b), beam
        is_stacked = is_car(maps[0]) and not is_car(maps)
        rows = [
            self._on_the_mask("the map", each, nest) for each in (maps if is_stacked else [maps])
        ]
        values = np.concatenate(rows) if is_stacked else rows[0]
        if len(values) not in _COMPONENTS:
            raise ValueError(f"there are {len(values)} maps: give T, or Q and U, or T, Q and U")
        #: The letters of its spectra.
        self.components = _COMPONENTS[len(values)]
        if (purify_e or purify_b) and self.components == "T":
            raise ValueError("only Q and U can be purified, and there is one map")
        #: With a first axis, in RING order, and with zeros where they are unobserved.
        self.maps = finite_pixels("maps", self._observed(values))
        self.noise = None if noise is None else self._checked_noise(noise, nest)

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
                    f"the beam of {self.name} has shape {np.shape(beam)}: give one b_l"
                )
            rows.append(spectrum_to(f"the beam of {self.name}", beam, lmax))
        return np.array(rows)

    def __repr__(self) -> str:
        has = {"a beam": self.beam is not None, "noise": self.noise is not None}
        has |= {"pure E": self.purify_e, "pure B": self.purify_b}
        letters = " and ".join(", ".join(self.components).rsplit(", ", 1))
        more = ", with " * any(has.values()) + ", ".join(name for name in has if has[name])
        return f"<Field {self.name!r}: {letters} on {describe_pixels(self.mask)}{more}>"

    def _on_the_mask(self, name: str, given: Map, nest: bool) -> Array:
        """With a first axis, and NaN where it is masked."""
        aligned = on_pixels_of(self.mask, given) if is_car(given) else given
        values = None if aligned is None else number_array(name, aligned, masked=np.nan)
        if values is None or values.shape[-self.mask.ndim :] != self.mask.shape:
            raise ValueError(
                f"{name} is on {describe_pixels(given)}, and the mask on "
                f"{describe_pixels(self.mask)}: they must have the same resolution and pixels"
            )
        values = values.reshape(-1, *self.mask.shape)
        return in_ring_order(name, values) if nest and not is_car(self.mask) else values

    def _observed(self, values: Array) -> Array:
        if float(values.min()) > 0.5 * UNSEEN and np.isfinite(values.max()):
            return values
        is_missing = (~np.isfinite(values) | is_near(values, UNSEEN)).any(axis=0)
        if count := np.count_nonzero(np.asarray(self.mask)[is_missing]):
            warn(f"{self.name} is unobserved in {count:,} pixels of the mask, which are now masked")
            self.mask = self.mask * ~is_missing
        return np.where(is_missing, 0, values)

    def _checked_noise(self, noise: Noise, nest: bool) -> Noise:
        if not isinstance(noise, Noise):
            raise TypeError("noise must be a Noise, as in Noise(t=variance, p=2 * variance)")
        variances = {}
        for part in {"t" if letter == "T" else "p" for letter in self.components}:
            if (given := getattr(noise, part)) is None:
                raise ValueError(f"the noise lacks the variance {part}: give one, or 0 for none")
            given = self._on_the_mask("the noise", given, nest)[0] if np.ndim(given) else given
            is_valid = np.isfinite(given) & (given >= 0)
            if (~is_valid & (np.asarray(self.mask) != 0)).any():
                raise ValueError(f"the variance {part} is negative, NaN or inf inside the mask")
            variances[part] = np.where(is_valid, given, 0.0)
        return Noise(**variances)
