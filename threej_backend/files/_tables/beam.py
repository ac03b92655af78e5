"""A beam or the shape of a noise spectrum, for T and for polarisation."""

import re

import numpy as np

from ..._support.notices import warn
from .._source import ReadOptions, Source
from .spectrum import multipole_column, spectrum_columns, spectrum_from
from .table import Table

_NAMES = {
    part: re.compile(rf"(b_?l?_?|beam_?)?({words})(_?beam)?", re.I)
    for part, words in (
        ("T", "t|i|int|temp(erature)?|nominal"),
        ("P", "e|p|pol(ari[sz]ation)?|grad(ient)?"),
        ("B", "b|curl"),
    )
}
#: A beam for B that is this near E's, relative to its peak, is the same.
_SAME = 1e-4


def beam_source(table: Table, options: ReadOptions) -> Source:
    if any(re.fullmatch("[TEB]{2}_2_[TEB]{2}", name) for name in table.names):
        raise ValueError("it holds Planck's beam matrix, which is for spectra: give a Bl file")
    columns = {part: table.index_of(each) for part, each in _columns(table, options.column).items()}
    multipoles = multipole_column(table, columns["T"])
    if multipoles in columns.values():  # A flat or a rising curve can pass for l.
        multipoles = None
    beams = {
        part: spectrum_from(table, multipoles, index, options.missing)
        for part, index in columns.items()
    }
    for_t = beams["T"]
    for_p, peak = beams.get("P", for_t), for_t.max()
    if "B" in beams and (apart := np.abs(beams["B"] - for_p)[2:].max() / peak) > _SAME:
        warn(f"E's column is used for B too, whose own differs by {apart:.1g}: pass --column T,E")
    if options.input_type == "beam" and not 0.5 < peak < 2:
        warn(f"its largest b_l is {peak:.3g}, and it is not normalised to 1")
    names = " and ".join(table.name(index) or str(index) for index in [*columns.values()][:2])
    said = f"W_l up to l = {len(for_t) - 1}, from column {names}"
    return Source({"T": for_t, "P": for_p.copy()}, False, said)


def _columns(table: Table, chosen: str | None) -> dict[str, str]:
    """That of T, and any of P and B."""
    if chosen is not None:
        if chosen.count(",") > 1:
            raise ValueError("pass --column with one column, or one for T and one for polarisation")
        return dict(zip("TP", map(str.strip, chosen.split(",")), strict=False))
    named = {part: [*filter(form.fullmatch, table.names)] for part, form in _NAMES.items()}
    if len(named["T"]) == 1 and (len(named["P"]) == 1 or named["T"] == ["NOMINAL"]):
        return {part: names[0] for part, names in named.items() if names}
    rest = [i for i in table.without_index if i != multipole_column(table, None)]
    # healpy's gauss_beam gives T, E, B and TE, of which E and B are equal.
    is_a_set = table.is_unnamed and len(rest) in (3, 4)
    if is_a_set and np.array_equal(table.columns[rest[1]], table.columns[rest[2]]):
        return {"T": str(rest[0]), "P": str(rest[1])}
    if len(rest) > 1:
        raise ValueError(
            "it has several columns: pass --column with one, or with one for T and one for "
            f"polarisation as in A,B, from among {table.choices()}"
        )
    return {"T": str(spectrum_columns(table, None)[1])}
