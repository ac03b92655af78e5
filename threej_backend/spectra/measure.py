"""From fields to labelled bandpowers with errors, in one call."""

import dataclasses
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import one_of, whole_number
from .._support.notices import warn
from .._support.progress import Report, part, reporter
from ..covariance.from_skies import LEAST_SKIES
from ..sphere._alm import cross_spectrum
from ..sphere.masks import transform
from ._errors import METHODS, Errors
from ._model import Model
from ._plan import Plan, Pseudo
from ._slips import dipole_power
from ._theory import Theory, is_by_pair, spectra_of
from .estimator import Fields, named_splits, result_of
from .field import Field
from .result import JointSpectra

_MOST_SKIES = 100_000


def power_spectra(
    field: Fields,
    other: Field | Sequence[Field] | None = None,
    *,
    bins: int | ArrayLike,
    lmax: int | None = None,
    theory: Theory | None = None,
    weighting: str = "cl",
    leave_out: Iterable[Sequence[str]] = (),
    covariance: str | None = "auto",
    skies: int | None = None,
    seed: int = 0,
    iterations: int | None = None,
    pixel_sum: bool = False,
    lmax_mask: int | None = None,
    threads: int | None = None,
    progress: bool | Report = False,
) -> Any:
    """The bandpowers of masked maps, with error bars, corrected for their masks and beams.

    Parameters
    ----------
    field, other
        One `Field` for its own spectra, or two for their cross-spectra. A mapping from names to
        fields gives every pair of them. In place of any field there may be a list of splits: maps
        of one sky with independent noise, whose cross-spectra are averaged.
    bins
        A width, for whole bins from l = 2, or edges: bin i is edges[i] ≤ l < edges[i+1].
    lmax
        The last multipole. By default it is that of the edges, or the last that the pixels resolve.
    theory
        The sky's C_l from l = 0 to past lmax, never D_l and with no beam, as in ``{"TT": cl}``, or
        one such for each pair of names, as in ``{("near", "far"): {"TT": cl}}``. The errors assume
        it and the stated noise. They take from the maps whatever power those leave out.
    weighting
        ``"cl"`` for bandpowers of C_l, or ``"dl"`` for those of l(l+1) C_l / 2π.
    leave_out
        Pairs of names that are not wanted, or whose masks do not overlap.
    covariance
        ``"analytic"`` is quick, and ``"skies"`` simulates. ``"auto"`` simulates where the first
        would be wrong, if that takes about a minute or less, and else warns. None skips the errors.
    skies, seed
        How many skies to draw, by default enough to invert the covariance, and from what seed.
    iterations
        By default each transform is a plain sum over the pixels, which is unbiased in every bin. A
        number gives the bandpowers of NaMaster with that ``n_iter``, whose own default is 3.
    pixel_sum
        True is the default transform, whatever `iterations` is.
    lmax_mask
        The last multipole of a purified field's mask, by default `lmax`. With `iterations` it is
        that of every mask, as in NaMaster.
    threads, progress
        As for `coupling_kernel`.

    Returns
    -------
    Spectra or JointSpectra
        Index it as in ``result["EE"]``, or for named fields ``result["near", "shear"]["TE"]``. Its
        `method` says how the errors were made.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=12 * 16**2)
    >>> result = power_spectra(Field(noise, np.linspace(0, 1, noise.size)), bins=10, lmax=31)
    >>> result.ells
    array([ 6.5, 16.5, 26.5])
    >>> bool((abs(result["TT"] - 4 * np.pi / noise.size) < 3 * result.errors["TT"]).all())
    True
    """
    method = covariance and one_of("covariance", covariance, METHODS)
    if skies is not None and whole_number("skies", skies, minimum=LEAST_SKIES) > _MOST_SKIES:
        raise ValueError(
            f"skies is {skies:,}, and a few hundred are enough: each is paired with all"
        )
    named, unwanted = _named_fields(field, other)
    theory = None if theory is None else _by_name(theory, named)
    iterations = None if pixel_sum else iterations
    plan = Plan(
        named, bins, lmax, weighting, [*leave_out, *unwanted], iterations, lmax_mask, threads
    )
    report = reporter(progress, "spectra")
    maps = [[f.maps for f in each] for each in named.values()]
    if method:  # The errors need every pair, and the power that lies above the bins.
        every = list(itertools.combinations_with_replacement(plan.tracers, 2))
        wide = plan.pseudo(maps, every, min(2 * plan.lmax + 30, plan.limit), None)
    is_done = method and iterations is None
    pseudo = wide if is_done else plan.pseudo(maps, plan.pairs, plan.lmax, iterations)
    _warn_of_dipoles(plan, maps, pseudo, theory)
    result = result_of(plan, pseudo)
    if method:
        errors = Errors(plan, Model(plan, maps, wide, theory), skies and int(skies))
        matrix, said = errors.covariance(
            method, whole_number("seed", seed), part(report, 0.3, 0.99)
        )
        result = result.with_covariance(matrix, said)
    if theory is not None:
        result = _with_theory(result, theory, plan.lmax)
    if report:
        report(1.0)
    if isinstance(field, Mapping):
        return result
    own_names = tuple(splits[0].name for splits in named.values())
    return dataclasses.replace(next(iter(result.values())), fields=own_names)


def _named_fields(field: Any, other: Any) -> tuple[dict[str, list[Field]], list[tuple[str, str]]]:
    """The splits of each, and the pairs that two fields without names leave out."""
    named, unwanted = named_splits(field), []
    if other is not None and other is not field:
        if isinstance(field, Mapping) or isinstance(other, Mapping):
            raise TypeError("give all the named fields in one mapping, and then bins=")
        (first, one), (second, splits) = *named.items(), *named_splits(other).items()
        named = named_splits({first: one, second + "_2" * (second == first): splits})
        unwanted = [(name, name) for name in named]
        if (one[0].beam is None) != (splits[0].beam is None):
            warn("only one of the two fields has a beam: if the other has none, say so with beam=1")
    maps = (split.maps for splits in named.values() for split in splits)
    for these, those in itertools.combinations(maps, 2):
        might_be_equal = np.array_equal(these.flat[::997], those.flat[::997])
        if might_be_equal and np.array_equal(these, those) and these.any():
            warn("two fields hold the same maps, and their noise is taken as independent")
    return named, unwanted


def _by_name(theory: Any, named: Mapping[str, list[Field]]) -> Theory:
    """A pair may also be of the fields themselves."""
    if not is_by_pair(theory):
        return theory
    names: dict[Any, str] = {each: name for name in named for each in (name, *named[name])}
    for key in {key for pair in theory for key in pair} - names.keys():
        raise ValueError(f"theory has a pair with {key!r}, and the fields are {', '.join(named)}")
    return {(names[one], names[other]): theory[one, other] for one, other in theory}


def _with_theory(result: JointSpectra, theory: Theory, lmax: int) -> JointSpectra:
    """It warns of a theory that is far off or too short, for the pairs that have all of theirs."""
    parts = {
        pair: dataclasses.replace(each, theory=spectra_of(theory, pair, each, lmax))
        for pair, each in result.items()
    }
    result._predicted(theory, may_be_partial=True)
    return dataclasses.replace(result, _parts=parts)


def _warn_of_dipoles(plan: Plan, maps: Any, pseudo: Pseudo, theory: Theory | None) -> None:
    for tracer, splits in zip(plan.tracers, maps, strict=True):
        mask, name = tracer.window.mask, tracer.name
        if "T" not in tracer.components or tracer.remove_dipole:
            continue
        cl = spectra_of(theory or {}, (name, name), ["TT"], plan.lmax).get("TT", np.zeros(1))
        power = dipole_power(splits[0][0], mask)
        if power > 5 * cl @ (2 * np.arange(len(cl)) + 1) / (4 * np.pi):
            alm = transform(mask, plan.lmax + plan.limit, 0, plan.threads)
            spread = plan.weights @ cross_spectrum(alm, alm, plan.lmax) * power
            if (spread > 0.2 * (plan.weights @ pseudo.own[tracer][0, 0, : plan.lmax + 1])).any():
                warn(
                    f"{name} has a monopole or a dipole of about {np.sqrt(power):.2g}, which the "
                    "mask spreads over the first bins, and which swamps them. Take off the map's "
                    "mean and dipole, or give its Field remove_dipole=True"
                )
