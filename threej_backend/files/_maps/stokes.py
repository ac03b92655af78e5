"""Which of a file's columns are T, Q and U, and which sign its U has."""

import re
from collections.abc import Callable

import numpy as np

from ..._support.notices import warn
from ...sphere._grids.pixels import is_car
from .._source import ReadOptions, Source, check_units
from .._tables.cards import Cards
from .._tables.table import Table

_WORD = "stokes|pol[a-z]*|map|cmb"
_SHEAR = "(e|g|gamma|shear)_?"
_NAMES = {
    letter: re.compile(rf"(({_WORD})[_ -]?)?({words})([_ -]?({_WORD}))?", re.I)
    for letter, words in (
        ("T", "t|i|temp(erature)?|signal"),
        ("Q", f"q|{_SHEAR}1"),
        ("U", f"u|{_SHEAR}2"),
    )
}
_NOT_SKY = re.compile(r"hit|cov|obs|mask|weight|var|err|rms|sigma|noise|^(ii|qq|uu|qu)$", re.I)


def mask_or_sky(
    maps: Table, options: ReadOptions, read: Callable[[ReadOptions], Source], is_cube: bool = False
) -> Source:
    """`read` gives the one of `maps` that the options' column names. A cube has a STOKES axis."""
    if options.input_type != "map":
        return read(options)
    columns, cards = _columns(maps, options.column), maps.cards
    sources = [read(options._replace(column=column)) for column in columns]
    first, values = sources[0], np.array([source.values for source in sources])
    names = [maps.name(maps.index_of(column)) for column in columns]
    said = first.summary.replace(" from a map", "").replace("mask", "map")
    said += {1: ", one map", 2: ", Q and U", 3: ", T, Q and U"}[len(values)]
    if len(values) > 1:
        _check_names(names, is_cube)
        is_iau = (options.u_sign or _sign_of_u(names[-1], cards, is_cube)) == "iau"
        values[-1] *= -1 if is_iau else 1
        said += " (U negated, from the IAU's sign)" if is_iau else " (with HEALPix's sign of U)"
    units = {name: cards.unit(name) for name in names if options.unit is None}
    check_units(units)
    unit = options.unit or next(filter(None, units.values()), "")
    if options.scale is not None:
        values, unit = values * np.float64(options.scale), options.unit or ""
    values = type(first.values)(values, first.values.wcs) if is_car(first.values) else values
    return first._replace(values=values, summary=said + f", in {unit}" * bool(unit), unit=unit)


def _sign_of_u(name: str, cards: Cards, is_cube: bool) -> str:
    advice = "pass --u-sign cosmo to keep U as it is, or --u-sign iau to negate it"
    stated = cards.text("POLCCONV") or cards.text("POLCONV")
    if stated and not stated.startswith(("COSMO", "HEALPIX", "IAU")):
        raise ValueError(f"its sign of U is {stated!r}, which is neither COSMO nor IAU: {advice}")
    if not stated and is_cube:
        warn(f"with a STOKES axis and no POLCCONV, U is taken as the IAU's, as in pixell: {advice}")
        return "iau"
    if not stated and re.search(f"{_SHEAR}2", name, re.I):
        warn(f"catalogues differ in the sign of {name}, which is taken as HEALPix's U: {advice}")
    return "iau" if stated.startswith("IAU") else "cosmo"


def _check_names(names: list[str], are_certain: bool) -> None:
    for name, letter in zip(names, "TQU"[-len(names) :], strict=True):
        meant = next((each for each in _NAMES if _NAMES[each].fullmatch(name)), None)
        if meant != letter and are_certain:
            raise ValueError(f"its plane {name} is no {letter}: pass --column with I, Q,U or I,Q,U")
        if meant not in (None, letter):
            warn(f"its column {name} is read as {letter}: pass --column in the order T,Q,U")


def _columns(maps: Table, chosen: str | None) -> list[str]:
    if chosen is not None:
        found = [name.strip() for name in chosen.split(",")]
    elif len(maps.columns) == 1 or maps.is_unnamed:
        found = maps.labels
    else:
        named = {letter: [*filter(form.fullmatch, maps.names)] for letter, form in _NAMES.items()}
        is_clear = "".join(letter * len(named[letter]) for letter in named) in ("T", "QU", "TQU")
        found = [name for names in named.values() for name in names] * is_clear
        left = [name for name in maps.names if name not in found and not _NOT_SKY.search(name)]
        if 0 < len(found) < 3 and any(left):
            warn(f"{', '.join(left)} is left out: pass --column with the maps to read")
    if not 1 <= len(found) <= 3:
        raise ValueError(
            "it is not clear which maps to read: pass --column with T, or Q,U, or T,Q,U, from "
            f"among {maps.choices()}"
        )
    return found
