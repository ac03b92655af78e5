"""Columns of numbers, whatever file held them."""

import re
from typing import NamedTuple

import numpy as np

from ..._support.arrays import Array
from .cards import Cards

# Columns that go with a map, and are not its weights.
_POSITIONS = {"ra", "dec", "lon", "lat", "glon", "glat", "theta", "phi"}
_NO_NAME = re.compile(r"(col(umn)?|f|arr)?_?\d*", re.I)


class Table(NamedTuple):
    columns: list[Array]
    #: Empty if the file gives none.
    names: list[str]
    cards: Cards = Cards()
    #: What the file calls the whole array.
    title: str = ""
    #: Why, if the rows are counted to get l, the count may be wrong.
    doubt: str = ""

    def name(self, index: int | None) -> str:
        return "" if index is None else self.names[index] if self.names else self.title

    @property
    def labels(self) -> list[str]:
        return self.names or [str(number) for number in range(len(self.columns))]

    @property
    def is_unnamed(self) -> bool:
        """Whether its names, if any, are only those that a program gives by default."""
        return all(map(_NO_NAME.fullmatch, self.names))

    @property
    def without_index(self) -> list[int]:
        """The numbers of the columns, but for pandas' index, which alone has no name."""
        return [i for i in range(len(self.columns)) if self.name(i) or not any(self.names)]

    def upright(self) -> "Table":
        """Turn a table whose multipoles or pixels run along its rows."""
        if len(self.columns) <= max(len(self.columns[0]), 2):
            return self
        rows = np.transpose(self.columns)
        return Table(list(rows), [], self.cards) if len(rows) == 1 or counts_up(rows[0]) else self

    def without(self, index: int | None) -> "Table":
        """The other columns. Those with no names keep their numbers, as names."""
        if index is None:
            return self
        kept = [i for i in range(len(self.columns)) if i != index]
        return Table([self.columns[i] for i in kept], [self.labels[i] for i in kept], self.cards)

    def index_of(self, column: str) -> int:
        """`column` is a name, or a number counted from 0."""
        names, column = [name.lower() for name in self.names], column.strip()
        if column.lower() in names:
            return names.index(column.lower())
        if column.isdecimal() and int(column) < len(self.columns):
            return int(column)
        raise ValueError(f"it has no column {column!r}: pass --column with one of {self.choices()}")

    def pick(self, column: str | None, among: list[int], what: str = "columns") -> int:
        """The one that is asked for, or else the only one that could be meant."""
        if column is None and len(among) != 1:
            raise ValueError(f"it has several {what}: pass --column with one of {self.choices()}")
        return among[0] if column is None else self.index_of(column)

    def only_map(self, column: str | None) -> int:
        maps = [i for i in self.without_index if self.name(i).lower() not in _POSITIONS]
        return self.pick(column, maps, "maps")

    def choices(self) -> str:
        return ", ".join(self.names) or f"0 to {len(self.columns) - 1}"


def array_table(array: Array, title: str = "") -> Table:
    """The columns of an array, whose long axis is the multipole or the pixel."""
    if array.dtype.names:
        return Table([np.ravel(array[name]) for name in array.dtype.names], list(array.dtype.names))
    array = np.atleast_1d(np.squeeze(array))
    if array.ndim == 1:
        return Table([array], [], title=title)
    if array.ndim > 2 or not 0 < min(array.shape) <= 9:
        raise ValueError(
            f"its array has shape {array.shape}, which is neither a HEALPix map nor a spectrum: "
            "a CAR map needs its coordinates, so save that as FITS"
        )
    return Table(list(array.T if array.shape[0] >= array.shape[1] else array), [], title=title)


def counts_up(values: Array, firsts: tuple[int, ...] = (0, 2)) -> bool:
    return len(values) > 2 and values[0] in firsts and bool((np.diff(values * 1) == 1).all())


def is_whole(values: Array) -> bool:
    if values.dtype.kind not in "iuf":
        return False
    parts = values[:999], values
    return all(((part >= 0) & (part < np.inf) & (part == np.round(part))).all() for part in parts)
