"""Which of a file's columns are T, Q and U, and which sign its U has."""

import re
from collections.abc import Callable

import numpy as np

from ...sphere._grids.pixels import is_car
from .._source import ReadOptions, Source
from .._tables.cards import Cards
from .._tables.table import Table

_NAMES = {
    letter: re.compile(rf"(stokes[_ ]?)?({words})([_ -]?(stokes|pol\w*|map))?", re.I)
    for letter, words in (("T", "t|i|temp(erature)?|signal"), ("Q", "q"), ("U", "u"))
}
_NO_NAME = re.compile(r"(col(umn)?|f)?_?\d*", re.I)


def stokes_source(
    maps: Table, cards: Cards, options: ReadOptions, read: Callable[[ReadOptions], Source]
) -> Source:
    """`read` gives the one of `maps` that the options' column names."""
    sources = [read(options._replace(column=column)) for column in _columns(maps, options.column)]
    first, values = sources[0], np.array([source.values for source in sources])
    convention = cards.text("POLCCONV") or cards.text("POLCONV") or "COSMO"
    if len(values) > 1 and not convention.startswith(("COSMO", "HEALPIX", "IAU")):
        raise ValueError(f"its sign of U is {convention!r}, which is neither COSMO nor IAU")
    said = ", ".join(first.summary.replace("mask", "map").split(", ")[:-1])
    said += {1: ", one map", 2: ", Q and U", 3: ", T, Q and U"}[len(values)]
    if len(values) > 1 and convention.startswith("IAU"):
        values[-1] *= -1
        said += " (U negated, since the header has the IAU's sign)"
    values = type(first.values)(values, first.values.wcs) if is_car(first.values) else values
    return first._replace(values=values, summary=said)


def _columns(maps: Table, chosen: str | None) -> list[str]:
    if chosen is not None:
        found = [name.strip() for name in chosen.split(",")]
    elif len(maps.columns) == 1 or all(map(_NO_NAME.fullmatch, maps.names)):
        found = maps.names or [str(index) for index in range(len(maps.columns))]
    else:
        named = {letter: [*filter(form.fullmatch, maps.names)] for letter, form in _NAMES.items()}
        is_clear = "".join(letter * len(named[letter]) for letter in named) in ("T", "QU", "TQU")
        found = [name for names in named.values() for name in names] * is_clear
    if not 1 <= len(found) <= 3:
        raise ValueError(
            "it is not clear which maps to read: pass --column with T, or Q,U, or T,Q,U, from "
            f"among {maps.choices()}"
        )
    return found
