"""From fields to labelled bandpowers with errors, in one call."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._support.arrays import Floats
from .._support.checks import one_of, whole_number
from .._support.notices import warn
from .._support.progress import Report, part, reporter
from ..coupling.bins import WEIGHTINGS, check_edges
from ..sphere.masks import mask_band_limit, on_pixels_of, same_mask
from ._errors import METHODS, Errors
from ._measuring import Estimator, Settings, Side, pseudo_spectra
from ._model import model_of, theory_of
from ._theory import Theory
from .field import Field
from .result import Spectra


def power_spectra(
    field: Field | Sequence[Field],
    other: Field | None = None,
    *,
    bins: int | ArrayLike,
    lmax: int | None = None,
    theory: Theory | Mapping[tuple[Field, Field], Theory] | None = None,
    weighting: str = "cl",
    covariance: str | None = "auto",
    skies: int = 200,
    seed: int = 0,
    iterations: int = 3,
    pixel_sum: bool = False,
    lmax_mask: int | None = None,
    threads: int | None = None,
    progress: bool | Report = False,
) -> Spectra:
    """The bandpowers of a masked map, with error bars, corrected for its mask and its beam.

    On HEALPix maps they equal those of NaMaster's ``compute_full_master``.

    Parameters
    ----------
    field, other
        One `Field` for its own spectra, or two for their cross-spectra. `field` may also be a list
        of splits: maps of one sky with independent noise, whose cross-spectra are averaged.
    bins
        A width, for whole bins from l = 2, or edges: bin i is edges[i] ≤ l < edges[i+1].
    lmax
        The last multipole. By default it is that of the edges, or the last that the pixels resolve.
    theory
        The sky's C_l from l = 0, never D_l and with no beam, as in ``{"TT": cl}``. The errors then
        assume it, and otherwise they assume the measured spectra. Two fields see the same sky,
        unless this maps each pair of fields, ``(field, other)`` and the two autos, to a theory.
    weighting
        ``"cl"`` for bandpowers of C_l, or ``"dl"`` for those of l(l+1) C_l / 2π.
    covariance
        ``"analytic"`` is `gaussian_covariance`, and ``"skies"`` is `exact_covariance`. ``"auto"``
        takes the second for purified fields and where E leaks into B, if it would take about a
        minute or less. None skips the errors.
    skies, seed
        How many skies to draw, and from what seed.
    iterations, pixel_sum
        As for `mask_spectrum`, of both the maps and the masks.
    lmax_mask
        The last multipole of the masks. As in NaMaster, by default it is the last that the pixels
        resolve, or `lmax` if a field is purified.
    threads, progress
        As for `coupling_kernel`.

    Returns
    -------
    Spectra
        Index it by name, as in ``result["EE"]``. Its `method` says how the errors were made.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=12 * 16**2)
    >>> result = power_spectra(Field(noise, np.linspace(0, 1, noise.size)), bins=10, lmax=31)
    >>> result.ells
    array([ 6.5, 16.5, 26.5])
    >>> bool((abs(result["TT"] - 4 * np.pi / noise.size) < 3 * result.errors["TT"]).all())
    True
    """
    groups = _checked_fields(field, other)
    limit = mask_band_limit(groups[0][0].mask)
    if np.ndim(bins):
        edges = check_edges(bins)
        lmax = whole_number("lmax", edges[-1] - 1 if lmax is None else lmax, minimum=2)
    else:
        lmax = whole_number("lmax", limit if lmax is None else lmax, minimum=2)
        edges = np.arange(2, lmax + 2, whole_number("bins", bins, minimum=1))
    if lmax > limit or len(edges) < 2:
        cause = f"the pixels resolve l ≤ {limit}" if lmax > limit else f"the bins are {bins!r} wide"
        raise ValueError(f"lmax is {lmax}, and {cause}")
    _check_splits(groups[0], lmax)
    if lmax_mask is None and any(each[0].purify_e or each[0].purify_b for each in groups):
        lmax_mask = lmax
    settings = Settings(
        edges, lmax, lmax_mask, one_of("weighting", weighting, WEIGHTINGS),
        0 if pixel_sum else iterations, pixel_sum, threads,
    )  # fmt: skip
    method = covariance and one_of("covariance", covariance, METHODS)
    report, sides = reporter(progress, "spectra"), [Side(each, settings) for each in groups]
    model = model_of(sides, theory) if method else None  # A bad theory fails before the rest.
    estimator = Estimator(sides[0], sides[-1])
    bandpowers = estimator.decouple(pseudo_spectra(sides[0], sides[-1]))
    names = [name for name in estimator.names if len(groups) > 1 or name != "BE"]
    result = Spectra(
        {name: bandpowers[name] for name in names}, edges, weighting, _windows(estimator, names),
        None, "none", tuple(each[0].name for each in groups),
    )  # fmt: skip
    if model:
        errors, bar = Errors(sides, estimator, model), part(report, 0.3, 0.99)
        is_analytic = (errors.suitable_method() if method == "auto" else method) == "analytic"
        matrix, said = errors.analytic(bar) if is_analytic else errors.from_skies(skies, seed, bar)
        kept = [*map(estimator.names.index, names)]
        matrix = matrix.reshape((len(estimator.names), len(edges) - 1) * 2)[kept][:, :, kept]
        source = "spectra estimated from the data" if theory is None else "the theory"
        source += ", and noise estimated from the splits" * (model.split_noise is not None)
        result = dataclasses.replace(result, covariance=matrix, method=f"{said}, for {source}")
    if theory is not None:
        result.predict(theory_of(theory, sides[0], sides[-1]))  # It warns of one that is far off.
    if report:
        report(1.0)
    return result


def _checked_fields(field: Field | Sequence[Field], other: Field | None) -> list[list[Field]]:
    """The splits of each side. A field with itself is one side."""
    splits = list(field) if isinstance(field, Sequence) else [field]
    others = [] if other is None or other is field else [other]
    if not splits or not all(isinstance(each, Field) for each in splits + others):
        raise TypeError("give a Field, two of them, or a list of splits, and then bins=")
    first = splits[0]
    if others and len(splits) > 1:
        raise ValueError("give splits or two fields: with another field, use the splits' mean map")
    for each in splits[1:] + others:
        aligned = on_pixels_of(first.mask, each.mask)
        if aligned is None or not np.array_equal(aligned, each.mask):
            raise ValueError(f"{first} and {each} are not on the same pixels, in the same order")
        if np.array_equal(each.maps, first.maps) and each.maps.any():
            warn("two fields hold the same maps, and their noise is taken as independent")
    if others and (first.beam is None) != (others[0].beam is None):
        warn("only one of the two fields has a beam: if the other has none, say so with beam=1")
    return [splits, others] if others else [splits]


def _check_splits(splits: list[Field], lmax: int) -> None:
    first = splits[0]
    for each in splits[1:]:
        habits = [
            (f.components, f.purify_e, f.purify_b, f.noise is None, f.beams(lmax).tobytes())
            for f in (first, each)
        ]
        if habits[0] != habits[1] or not same_mask(first.mask, each.mask):
            raise ValueError(
                "splits must have the same mask, beam and purification, and all or none a noise: "
                "for two that differ, pass them as field and other"
            )


def _windows(estimator: Estimator, names: list[str]) -> dict[str, dict[str, Floats]]:
    """Those that are not zero. Where BE is EB, the two are added."""
    windows: dict[str, dict[str, Floats]] = {name: {} for name in names}
    for master in estimator.masters:
        for (i, name), (j, source) in itertools.product(enumerate(master.spectra), repeat=2):
            if name in names and (i == j or master.windows[i, :, j].any()):
                source = source if source in names else source[::-1]
                windows[name][source] = windows[name].get(source, 0.0) + master.windows[i, :, j]
    return windows
