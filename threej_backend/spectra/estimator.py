"""The bandpowers of any number of fields, for as many sets of maps as there are simulations."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._support.arrays import Array
from ..sphere.masks import on_pixels_of
from ._plan import Plan, Pseudo
from ._tracers import Tracer
from .field import Field, checked_maps
from .result import JointSpectra, Spectra

#: A field or a list of its splits, or several of those by name.
Fields: TypeAlias = Field | Sequence[Field] | Mapping[str, Field | Sequence[Field]]


class Estimator:
    """Measures many sets of maps that share their masks, beams and bins, as simulations do.

    It does once all that does not depend on the maps, so a call costs little more than their
    transforms. It keeps none of the fields' maps, and can be pickled for a pool of processes.

    Parameters
    ----------
    fields
        A `Field`, a list of splits, or a mapping from names to those. The other arguments are
        those of `power_spectra`.

    Examples
    --------
    >>> maps, mask = np.random.default_rng(0).normal(size=(4, 768)), np.linspace(0, 1, 768)
    >>> estimator = Estimator({"a": Field(maps[0], mask), "b": Field(maps[1], mask)}, bins=7)
    >>> estimator({"a": maps[2], "b": maps[3]})["a", "b"]["TT"].shape
    (3,)
    """

    def __init__(
        self,
        fields: Fields,
        *,
        bins: int | ArrayLike,
        lmax: int | None = None,
        weighting: str = "cl",
        leave_out: Iterable[Sequence[str]] = (),
        iterations: int | None = None,
        lmax_mask: int | None = None,
        threads: int | None = None,
    ) -> None:
        self._is_named, named = isinstance(fields, Mapping), named_splits(fields)
        self._plan = Plan(named, bins, lmax, weighting, leave_out, iterations, lmax_mask, threads)
        self._nests = [[each.nest for each in splits] for splits in named.values()]

    def __call__(self, maps: Any) -> Any:
        """The bandpowers of other maps, with no errors, and with any stated noise taken off.

        `maps` is laid out as the fields were, with maps as `Field` takes them in place of each
        field. The result is a `Spectra`, or for named fields a `JointSpectra`. To save time, it
        does not look for slips such as a wrong order or a monopole.
        """
        plan, names = self._plan, [tracer.name for tracer in self._plan.tracers]
        maps = maps if self._is_named else {names[0]: maps}
        if not isinstance(maps, Mapping) or set(maps) != set(names):
            raise ValueError(f"give a mapping with the maps of each of {', '.join(names)}")
        checked = [
            _checked_splits(tracer, maps[tracer.name], nests)
            for tracer, nests in zip(plan.tracers, self._nests, strict=True)
        ]
        result = result_of(plan, plan.pseudo(checked, plan.pairs, plan.lmax, plan.iterations))
        return result if self._is_named else result[names[0], names[0]]

    def __repr__(self) -> str:
        plan, names = self._plan, ", ".join(tracer.name for tracer in self._plan.tracers)
        return f"<Estimator of {names}: {len(plan.edges) - 1} bins to l = {plan.edges[-1] - 1}>"


def named_splits(fields: Fields) -> dict[str, list[Field]]:
    """Checked. A field with no name in a mapping has its own."""
    named = {}
    for name, given in fields.items() if isinstance(fields, Mapping) else [(None, fields)]:
        splits = list(given) if isinstance(given, Sequence) else [given]
        if not splits or not all(isinstance(each, Field) for each in splits):
            raise TypeError(
                "give a Field, a list with a Field for each split, or those by name, and then bins="
            )
        if not isinstance(name, str | None):
            raise TypeError(f"a field's name must be text, not {name!r}")
        named[splits[0].name if name is None else name] = splits
    if not named:
        raise ValueError("there are no fields")
    first, *others = (each for splits in named.values() for each in splits)
    for each in others:
        aligned = on_pixels_of(first.mask, each.mask)
        if aligned is None or not (aligned is each.mask or np.array_equal(aligned, each.mask)):
            raise ValueError(f"{first} and {each} are not on the same pixels, in the same order")
    return named


def result_of(plan: Plan, pseudo: Pseudo) -> JointSpectra:
    """With no covariance."""
    parts = {}
    for one, other in plan.pairs:
        tracers = dict.fromkeys((one, other))
        full = {n: row for block in plan.blocks[one, other] for n, row in block.windows.items()}
        windows = {
            name: {source: window[:, : plan.lmax + 1] for source, window in row.items()}
            for name, row in full.items()
        }
        parts[one.name, other.name] = Spectra(
            bandpowers=plan.decouple(pseudo, (one, other)),
            edges=plan.edges,
            weighting=plan.weighting,
            windows=windows,
            covariance=None,
            method="none",
            fields=tuple(tracer.name for tracer in tracers),
            full_windows=full,
            lmax_beam=min(one.lmax_beam, other.lmax_beam),
            about=tuple(tracer.about for tracer in tracers),
        )
    return JointSpectra(parts, None, "none")


def _checked_splits(tracer: Tracer, given: Any, nests: list[bool]) -> list[Array]:
    mask, shape = tracer.window.mask, (len(tracer.components), *tracer.window.mask.shape)
    splits = given if len(nests) > 1 else [given]
    if len(splits) != len(nests):
        raise ValueError(f"{tracer.name} has {len(nests)} splits: give a list of each one's maps")
    checked = []
    for maps, nest in zip(splits, nests, strict=True):
        if isinstance(maps, Field):
            raise TypeError(f"give the maps of {tracer.name}, as its Field was given them")
        values, is_missing = checked_maps(maps, mask, nest)
        if values.shape != shape:
            raise ValueError(f"{tracer.name} needs {shape[0]} map(s), and has {len(values)}")
        if is_missing is not None and (count := np.count_nonzero(np.asarray(mask)[is_missing])):
            raise ValueError(f"{tracer.name} is unobserved in {count:,} pixels of its mask")
        checked.append(values)
    return checked
