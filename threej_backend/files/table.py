"""From columns of numbers, whatever file held them, to a spectrum that starts at l = 0."""

import re
from typing import NamedTuple

import numpy as np

from .._support.arrays import Array, Floats

MISSING = ("zero", "interpolate")
_MULTIPOLE_NAMES = {"l", "ls", "ell", "ells", "ℓ", "multipole", "multipoles"}
_LARGEST_MULTIPOLE = 10_000_000


class Table(NamedTuple):
    columns: list[Array]
    #: Empty if the file gives none.
    names: list[str]

    def upright(self) -> "Table":
        """Turn a table whose multipoles run along its rows."""
        rows = np.transpose(self.columns)
        if len(self.columns) > max(len(rows), 2) and (len(rows) == 1 or _counts_up(rows[0])):
            return Table(list(rows), [])
        return self

    def index_of(self, column: str) -> int:
        """`column` is a name, or a number counted from 0."""
        names = [name.lower() for name in self.names]
        if column.lower() in names:
            return names.index(column.lower())
        if column.isdecimal() and int(column) < len(self.columns):
            return int(column)
        raise ValueError(f"it has no column {column!r}: pass --column with one of {self.choices()}")

    def choices(self) -> str:
        return ", ".join(self.names) or f"0 to {len(self.columns) - 1}"


def array_table(array: Array) -> Table:
    """The columns of an array, whose long axis is the multipole or the pixel."""
    if array.dtype.names:
        return Table([np.ravel(array[name]) for name in array.dtype.names], list(array.dtype.names))
    array = np.atleast_1d(np.squeeze(array))
    if array.ndim == 1:
        return Table([array], [])
    if array.ndim > 2 or not 0 < min(array.shape) <= 9:
        raise ValueError(
            f"its array has shape {array.shape}, which is neither a HEALPix map nor a spectrum: "
            "a CAR map needs its coordinates, so save that as FITS"
        )
    return Table(list(array.T if array.shape[0] >= array.shape[1] else array), [])


def spectrum_of(table: Table, column: str | None, missing: str | None) -> Floats:
    chosen = None if column is None else table.index_of(column)
    multipoles = _multipole_column(table, chosen)
    if chosen is None:
        rest = [index for index in range(len(table.columns)) if index != multipoles]
        if len(rest) > 1 and table.names and not table.names[0]:
            rest = [index for index in rest if index]  # pandas' index.
        if len(rest) != 1:
            raise ValueError(f"it has several columns: pass --column with one of {table.choices()}")
        chosen = rest[0]
        if multipoles is None and _counts_up(table.columns[chosen]):
            raise ValueError(
                "its one column counts like l: add W_l, or pass --column 0 if this is W_l"
            )
    values = np.asarray(table.columns[chosen])
    return values if multipoles is None else _from_zero(table.columns[multipoles], values, missing)


def _counts_up(values: Array) -> bool:
    return len(values) > 2 and any(
        np.array_equal(values, np.arange(first, first + len(values))) for first in (0, 2)
    )


def _is_multipole_name(name: str) -> bool:
    return re.sub(r"\W", "", name).lower() in _MULTIPOLE_NAMES


def _multipole_column(table: Table, chosen: int | None) -> int | None:
    others = [index for index in range(len(table.columns)) if index != chosen]
    if len(table.columns) == 1:
        return None
    for index in others:
        if table.names and _is_multipole_name(table.names[index]):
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
    if values.dtype.kind not in "iuf":
        return False
    return bool(
        ((values >= 0) & (values <= _LARGEST_MULTIPOLE) & (values == np.round(values))).all()
    )


def _from_zero(multipoles: Array, values: Array, missing: str | None) -> Floats:
    if not _are_multipoles(multipoles):
        raise ValueError("its multipoles are not all whole numbers from 0: give W_l at each l")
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
