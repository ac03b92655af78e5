"""From columns of numbers to a spectrum that starts at l = 0."""

import re

import numpy as np

from ..._support.arrays import Array, Floats
from ..._support.checks import finite_array
from .._source import ReadOptions, Source
from .table import Table, counts_up, is_whole

_MULTIPOLE_NAME = re.compile(r"(l|ell?|ℓ|multipole)(s|arr|array|vals|values)?")
_LARGEST_MULTIPOLE = 10_000_000


def spectrum_source(table: Table, options: ReadOptions) -> Source:
    wl = spectrum_from(table, *spectrum_columns(table, options.column), options.missing)
    return Source(wl, False, f"spectrum, l = 0 to {len(wl) - 1}, W_0 = {wl[0]:.4g}")


def spectrum_from(table: Table, multipoles: int | None, chosen: int, missing: str | None) -> Floats:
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
    chosen = None if column is None else table.index_of(column)
    multipoles = multipole_column(table, chosen)
    if chosen is None:
        rest = [index for index in range(len(table.columns)) if index != multipoles]
        if len(rest) > 1 and table.names and not table.names[0]:
            rest = [index for index in rest if index]  # pandas' index.
        if len(rest) != 1:
            raise ValueError(f"it has several columns: pass --column with one of {table.choices()}")
        chosen = rest[0]
        if multipoles is None and counts_up(table.columns[chosen]):
            raise ValueError(
                "its one column counts like l: add W_l, or pass --column 0 if this is W_l"
            )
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
