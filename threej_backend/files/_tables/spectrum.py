"""From columns of numbers to a curve: a spectrum or a beam that starts at l = 0, or an n(z)."""

import re

import numpy as np

from ..._support.arrays import Array, Floats
from ..._support.checks import finite_array
from ..._support.notices import warn
from .._source import ReadOptions, Source
from .table import Table, counts_up, is_whole

_MULTIPOLE_NAME = re.compile(r"(l|ell?|ℓ|multipole)(s|arr|array|vals|values)?")
_LARGEST_MULTIPOLE = 10_000_000
_BEAM_NAMES = {
    part: re.compile(rf"(b_?l?_?|beam_?)?({words})(_?beam)?", re.I)
    for part, words in (
        ("T", "t|i|int|temp(erature)?|nominal"),
        ("P", "e|p|pol(ari[sz]ation)?|grad(ient)?"),
        ("B", "b|curl"),
    )
}
#: A beam for B that is this near E's, relative to its peak, is the same.
_SAME = 1e-4
_REDSHIFT = re.compile(r"(z|redshift)s?([_ ]?(mid|cent(re|er)|mean))?", re.I)
_EDGE = re.compile(r"z_?(lo|hi|min|max).*", re.I)


def spectrum_source(table: Table, options: ReadOptions) -> Source:
    wl = _curve(table, *spectrum_columns(table, options.column), options.missing)
    return Source(wl, False, f"spectrum, l = 0 to {len(wl) - 1}, W_0 = {wl[0]:.4g}")


def beam_source(table: Table, options: ReadOptions) -> Source:
    if any(re.fullmatch("[TEB]{2}_2_[TEB]{2}", name) for name in table.names):
        raise ValueError("it holds Planck's beam matrix, which is for spectra: give a Bl file")
    columns = _beam_columns(table, options.column)
    multipoles = multipole_column(table, columns["T"])
    if multipoles in columns.values():  # A flat or a rising curve can pass for l.
        multipoles = None
    beams = {part: _curve(table, multipoles, i, options.missing) for part, i in columns.items()}
    for_t = beams["T"]
    for_p, peak = beams.get("P", for_t), for_t.max()
    if "B" in beams and (apart := np.abs(beams["B"] - for_p)[2:].max() / peak) > _SAME:
        warn(f"E's column is used for B too, whose own differs by {apart:.1g}: pass --column T,E")
    if options.input_type == "beam" and not 0.5 < peak < 2:
        warn(f"its largest b_l is {peak:.3g}, and it is not normalised to 1")
    names = " and ".join(table.name(index) or str(index) for index in [*columns.values()][:2])
    said = f"W_l up to l = {len(for_t) - 1}, from column{'s' * (len(columns) > 1)} {names}"
    return Source({"T": for_t, "P": for_p.copy()}, False, said)


def _beam_columns(table: Table, chosen: str | None) -> dict[str, int]:
    """That of T, and any of P and B."""
    if chosen is not None:
        if chosen.count(",") > 1:
            raise ValueError("pass --column with one column, or one for T and one for polarisation")
        return dict(zip("TP", map(table.index_of, chosen.split(",")), strict=False))
    named = {part: [*filter(form.fullmatch, table.names)] for part, form in _BEAM_NAMES.items()}
    if len(named["T"]) == 1 and (len(named["P"]) == 1 or named["T"] == ["NOMINAL"]):
        return {part: table.index_of(names[0]) for part, names in named.items() if names}
    rest = [i for i in table.without_index if i != multipole_column(table, None)]
    # healpy's gauss_beam gives T, E, B and TE, of which E and B are equal.
    is_a_set = table.is_unnamed and len(rest) in (3, 4)
    if is_a_set and np.array_equal(table.columns[rest[1]], table.columns[rest[2]]):
        return {"T": rest[0], "P": rest[1]}
    if len(rest) > 1:
        raise ValueError(
            "it has several columns: pass --column with one, or with one for T and one for "
            f"polarisation as in A,B, from among {table.choices()}"
        )
    return {"T": spectrum_columns(table, None)[1]}


def nz_source(table: Table, options: ReadOptions) -> Source:
    rest = [i for i in table.without_index if not _EDGE.fullmatch(table.name(i))]
    if len(rest) < 2:
        raise ValueError("it needs a column of z, at the middle of any bins, and one of n(z)")
    redshift = next((i for i in rest if _REDSHIFT.fullmatch(table.name(i))), rest[0])
    rest.remove(redshift)
    chosen = table.pick(options.column, rest)
    z, n = finite_array("z", table.columns[redshift]), finite_array("n(z)", table.columns[chosen])
    if table.doubt and z[0] == redshift and n[0] == chosen:  # pandas' heading "0,1".
        raise ValueError(table.doubt)
    step = -1 if z[0] > z[-1] else 1
    if len(n) != len(z) or (step * np.diff(z) <= 0).any() or n.sum() <= 0:
        raise ValueError("its z must be in order with no repeats, each with its n(z), not all zero")
    return Source((z[::step], n[::step]), False, f"n(z), with mean z = {z @ n / n.sum():.3g}")


def _curve(table: Table, multipoles: int | None, chosen: int, missing: str | None) -> Floats:
    values = np.asarray(table.columns[chosen])
    if multipoles is not None:
        values = from_zero(table.columns[multipoles], values, missing)
    elif table.doubt:
        raise ValueError(table.doubt)
    return finite_array("the spectrum", values)


def spectrum_columns(table: Table, column: str | None) -> tuple[int | None, int]:
    """The column of l, if there is one, and that of W_l."""
    if column is None and table.name(0) == "TEMPERATURE":
        column = "0"  # A Cl file of healpy's or anafast's. A scalar mask's spectrum comes first.
    multipoles = multipole_column(table, None if column is None else table.index_of(column))
    rest = [index for index in range(len(table.columns)) if index != multipoles]
    if len(rest) > 1 and table.names and not table.names[0]:
        rest = [index for index in rest if index]  # pandas' index.
    chosen = table.pick(column, rest)
    if column is None and multipoles is None and counts_up(table.columns[chosen]):
        raise ValueError("its one column counts like l: add W_l, or pass --column 0 if this is W_l")
    return multipoles, chosen


def is_multipole_name(name: str) -> bool:
    return bool(_MULTIPOLE_NAME.fullmatch(re.sub(r"[\W_]", "", name).lower()))


def multipole_column(table: Table, chosen: int | None) -> int | None:
    others = [index for index in range(len(table.columns)) if index != chosen]
    if len(table.columns) == 1:
        return None
    for index in others:
        if table.names and is_multipole_name(table.names[index]):
            return index
    whole = [index for index in others if _are_multipoles(table.columns[index])]
    counting = [i for i in whole if len(np.unique(table.columns[i])) == len(table.columns[i])]
    if counting or 0 in whole:
        return (counting or whole)[0]
    first = table.columns[0]
    if chosen != 0 and len(first) > 2 and first[0] >= 0 and (np.diff(first) > 0).all():
        return 0  # Bin centres, most likely. They are refused, not taken to start at l = 0.
    return None


def _are_multipoles(values: Array) -> bool:
    return is_whole(values) and values.max() <= _LARGEST_MULTIPOLE


def from_zero(multipoles: Array, values: Array, missing: str | None) -> Floats:
    if not _are_multipoles(multipoles):
        raise ValueError("its multipoles are not all whole numbers from 0: give W_l at each l")
    if len(values) != len(multipoles):
        raise ValueError("it has more values than multipoles, or fewer")
    order = np.argsort(multipoles, kind="stable")
    l, values = multipoles[order].astype(np.int64), values[order]
    if (repeats := l[1:][np.diff(l) == 0]).size:
        raise ValueError(f"it gives l = {repeats[0]} twice")
    if l[0] > 0 and missing != "zero":
        raise ValueError(
            f"it starts at l = {l[0]}, and a mask's W_0 is its largest term: "
            "add the first multipoles, or pass --missing zero"
        )
    if l[-1] >= len(l) and missing is None:
        raise ValueError(
            f"it has a gap after l = {l[np.argmax(np.diff(l) > 1)]}: "
            "pass --missing zero or --missing interpolate"
        )
    spectrum = np.zeros(l[-1] + 1, np.result_type(values, float))
    if missing == "interpolate":
        spectrum[:] = np.interp(np.arange(len(spectrum)), l, values)
    spectrum[l] = values
    return spectrum
