"""The Gaussian covariance of bandpowers, from simulations that a team already has."""

import math
import mmap
import os
from collections.abc import Iterable, Sequence, Sized
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._support.arrays import Floats
from .._support.digests import describe
from .._support.foreign import Sparse
from .._support.notices import warn
from .._support.progress import Meter, Report, part, reporter
from ..coupling.decoupling import CovarianceWarning
from ..files.inputs import read_alms
from ._skies.layout import SkyLike, SpectrumName, Wanted, checked_sky
from ._skies.pairing import Skies
from ._skies.statistics import covariance_and_error

#: With fewer, the error cannot be estimated. With fewer than the second, it is over 20%.
LEAST_SKIES, _FEW_SKIES = 4, 10
#: With fewer pairs of skies for each bandpower, χ² comes out over 7% too large.
_LEAST_PAIRS = 15


@dataclass(frozen=True, eq=False, repr=False)
class SkyCovariance:
    """A covariance of bandpowers that was estimated from skies, with its own uncertainty.

    The three matrices have the shape ``(spectra, bins, spectra, bins)``, and `mean` has
    ``(spectra, bins)``. For a single spectrum, the axes of spectra are left out: see `axes`.
    """

    #: The Gaussian part of the covariance.
    covariance: Floats
    #: The uncertainty of each of its elements, as one standard deviation.
    error: Floats
    #: The mean bandpowers.
    mean: Floats
    #: The plain covariance of the skies' bandpowers. It is far noisier, but has any non-Gaussian
    #: part. It is None for `exact_covariance`, whose skies are not Gaussian.
    sample_covariance: Floats | None
    #: The name of each spectrum, the mean multipole of each bin, and the number of skies.
    spectra: list[str]
    ells: Floats
    skies: int

    @property
    def axes(self) -> tuple[str, ...]:
        """What each axis of the matrices holds: ``"spectrum"``, as in `spectra`, or ``"bin"``."""
        return ("spectrum", "bin")[-self.mean.ndim :] * 2

    @property
    def error_bars(self) -> Floats:
        """The standard deviation of each bandpower, in the shape of `mean`."""
        return np.sqrt(self._diagonal(self.covariance))

    @property
    def precision(self) -> Floats:
        """The uncertainty of each variance as a fraction of it, in the shape of `mean`."""
        variances = self._diagonal(self.covariance)
        return self._diagonal(self.error) / np.where(variances > 0, variances, np.inf)

    def __repr__(self) -> str:
        return (
            f"<SkyCovariance of {', '.join(self.spectra)} in {len(self.ells)} bins, from "
            f"{self.skies} skies: variances to {self.precision.max():.1%} or better, "
            f"axes {self.axes}>"
        )

    def _diagonal(self, matrix: Floats) -> Floats:
        return matrix.reshape(self.mean.size, -1).diagonal().reshape(self.mean.shape)


def covariance_from_skies(
    alms: Iterable[SkyLike | str | os.PathLike[str]],
    weights: Sparse,
    spectra: str | Sequence[SpectrumName] | None = None,
    *,
    fields: Sequence[str] | None = None,
    splits: bool = False,
    decoupling: ArrayLike | None = None,
    scratch: str | os.PathLike[str] | None = None,
    progress: bool | Report = False,
) -> SkyCovariance:
    """The Gaussian covariance of bandpowers, from simulated skies that a pipeline has observed.

    A few hundred skies give each variance to 1 or 2%, where their sample variance leaves 10%. The
    pipeline may mask, filter, purify and deproject, so long as it is linear.

    Parameters
    ----------
    alms
        The observed harmonic coefficients of each sky, in healpy's order: an array or a memory map
        of shape ``(skies, coefficients)``, or any iterable of skies or of their files. A sky may
        have the shape ``(fields, coefficients)``, or be a mapping from each field's name. The skies
        must be independent, with a mean of zero. Each is read once.
    weights
        The ``(bins, lmax+1)`` weights that bin a spectrum, as from `bin_weights`. A `Bandpowers`,
        or a list of them for different spins, gives the covariance of its decoupled bandpowers.
    spectra
        Which are wanted, such as ``"BB"``, ``["TT", "TE"]`` or ``[("g1", "g2")]``. By default, all.
    fields
        Their names. One field is T by default, two are E and B, and three are T, E and B.
    splits
        Whether each sky has a first axis of splits. A spectrum is then the mean over every two
        different splits.
    decoupling
        A square matrix to apply to the bandpowers, with the bins of each spectrum together.
    scratch
        A folder for temporary files, which take 4 bytes for each mode of each sky.
    progress
        True for a bar on standard error, or a function that takes the fraction done.

    Returns
    -------
    SkyCovariance

    Notes
    -----
    The cross-bandpowers of two independent skies have half the Gaussian covariance of one sky's
    own, so n skies give n(n − 1)/2 samples. The estimate is unbiased and positive semi-definite.

    Examples
    --------
    On the whole sky, white noise of unit power has the variance 2 / modes, here 2/96:

    >>> from threej_backend import bin_weights
    >>> rng, l = np.random.default_rng(0), np.arange(10)
    >>> alms = (rng.normal(size=(200, 55)) + 1j * rng.normal(size=(200, 55))) / np.sqrt(2)
    >>> alms[:, :10] = np.sqrt(2) * alms[:, :10].real
    >>> result = covariance_from_skies(alms, [(l >= 2) * (2 * l + 1) / 96])
    >>> round(48 * float(result.covariance[0, 0]), 1)
    1.0
    """
    if isinstance(alms, str | os.PathLike):
        raise TypeError("alms must hold several skies: pass a list of files, or a memory map")
    report, skies = reporter(progress, "covariance"), None
    seen: dict[str, str] = {}
    meter = Meter(part(report, 0, 0.5), len(alms) if isinstance(alms, Sized) else 0)
    for index, given in enumerate(alms):
        name = f"sky {index}"
        if isinstance(given, str | os.PathLike):
            name, given = f"{name} ({given})", read_alms(Path(given))
        sky = checked_sky(name, given, skies.fields if skies else fields, splits)
        if skies is None:
            skies = Skies(sky, Wanted(sky.fields, weights, spectra, decoupling), scratch)
        if (first := seen.setdefault(describe(sky.alm), name)) != name:
            raise ValueError(f"{name} repeats {first}, and the skies must be independent")
        skies.add(name, sky)
        _release_pages(alms)
        meter.advance()
    if skies is None or len(seen) < LEAST_SKIES:
        raise ValueError(f"there are {len(seen)} skies, too few: it takes {LEAST_SKIES} at least")
    result = estimate(skies, None, part(report, 0.5, 1))
    warn_if_too_few(result.skies, result.mean.size)
    if report:
        report(1.0)
    return result


def estimate(skies: Skies, exact: int | None, report: Report | None) -> SkyCovariance:
    """`exact` is how many are single modes, or None if the skies are a user's."""
    wanted, bandpowers = skies.wanted, np.array(skies.bandpowers)
    shape = (len(wanted.spectra), wanted.bins)[wanted.is_single :]
    covariance, error = covariance_and_error(skies, exact or 0, exact is None, report)
    alone, drawn = np.split(bandpowers, [exact or 0])
    sample = np.cov(drawn.T).reshape(shape * 2) if exact is None else None
    inside = wanted.weights != 0
    return SkyCovariance(
        covariance=covariance.reshape(shape * 2),
        error=error.reshape(shape * 2),
        mean=(alone.sum(axis=0) + drawn.mean(axis=0)).reshape(shape),
        sample_covariance=sample,
        spectra=wanted.spectra,
        ells=inside @ np.arange(inside.shape[1]) / inside.sum(axis=1),
        skies=len(drawn),
    )


def skies_to_invert(bandpowers: int) -> int:
    """How many skies give a covariance whose inverse is good to about 3%."""
    return math.ceil(math.sqrt(4 * _LEAST_PAIRS * bandpowers)) + 1


def warn_if_too_few(skies: int, bandpowers: int) -> None:
    """The inverse is too large by 1 / (1 − bandpowers/samples), as in Hartlap et al. (2007)."""
    pairs = skies * (skies - 1) // 2
    if skies < _FEW_SKIES or pairs < _LEAST_PAIRS * bandpowers:
        excess = bandpowers / max(pairs - bandpowers, 1)
        result = "it is singular" if pairs <= bandpowers else f"χ² would be {excess:.0%} too large"
        warn(
            f"{skies} skies are too few to invert the covariance of {bandpowers} bandpowers: "
            f"{result}. Use {max(skies_to_invert(bandpowers), _FEW_SKIES)} skies or more",
            CovarianceWarning,
        )


def _release_pages(alms: object) -> None:
    """The pages of a memory map that have been read would count against the process."""
    mapped = getattr(alms, "_mmap", None) if getattr(alms, "mode", "c") != "c" else None
    if mapped is not None and hasattr(mmap, "MADV_DONTNEED"):
        mapped.madvise(mmap.MADV_DONTNEED)
