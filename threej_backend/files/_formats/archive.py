"""Maps and tables in .npz files, whose other arrays may describe them."""

import functools
from typing import Any, BinaryIO

import numpy as np

from ..._support.arrays import Array
from ...sphere._grids.pixels import healpix_nside
from .._maps.healpix import pixel_column
from .._source import ReadOptions, Source
from .._tables.cards import Cards
from .._tables.spectrum import is_multipole_name
from .._tables.table import Table, array_table, is_whole
from .evidence import interpret

# Of an array that may be a single number or word, with its header.
_SMALL_BYTES = 1024


class Archive:
    """Its arrays are unzipped once, when they are asked for. Single values are its cards."""

    def __init__(self, stream: BinaryIO) -> None:
        archive = np.load(stream)
        sizes = {info.filename: info.file_size for info in archive.zip.infolist()}
        if not any(name.endswith(".npy") for name in sizes):
            raise ValueError("it is a zip file without NumPy arrays: save a spreadsheet as CSV")
        self.files: list[str] = archive.files
        self.load: Any = functools.cache(lambda name: np.squeeze(archive[name]))
        small = (name for name in self.files if sizes.get(f"{name}.npy", 0) < _SMALL_BYTES)
        singles = {name: self.load(name).item() for name in small if self.load(name).size == 1}
        self.arrays = [name for name in self.files if name not in singles]
        self.cards = Cards(singles)
        self.lmin = self.cards.number("LMIN") or self.cards.number("ELLMIN")


def read_archive(archive: Archive, options: ReadOptions) -> Source:
    arrays, load = archive.arrays or archive.files, archive.load
    indices = [name for name in arrays if _is_index_name(name)]
    candidates = [name for name in arrays if name not in indices] or arrays
    key = options.key or (candidates[0] if len(candidates) == 1 else "")
    if not key and options.input_type == "map" and {"Q", "U"} <= {name.upper() for name in arrays}:
        return interpret(archive_columns(archive, None), options)
    if key not in archive.files:
        problem = f"has no array {key!r}" if key else "holds several arrays"
        raise ValueError(f"it {problem}: pass --key with one of {', '.join(archive.files)}")
    table = array_table(load(key), key)._replace(cards=archive.cards)
    length = len(table.columns[0])
    if key in indices:
        return interpret(table._replace(names=[key]), options)
    if not indices and not healpix_nside((length,)):  # As np.savez(path, l, wl) leaves them.
        indices = [name for name in arrays if name != key and _rises(load(name), length)]
    for name in indices:
        # A stack of spectra may be longer than each of them.
        if length != load(name).size == len(table.columns) > 1:
            table = table._replace(columns=list(np.transpose(table.columns)), names=[])
        if load(name).size == len(table.columns[0]):
            return _indexed(table, name, load(name).ravel(), options)
    if indices:
        table = table._replace(
            doubt=f"its {indices[0]!r} has {load(indices[0]).size} values and its {key!r} has "
            f"{length}: save the spectrum with the l of each value, or alone from l = 0"
        )
    elif archive.lmin:
        return _indexed(table, "l", archive.lmin + np.arange(length), options)
    return interpret(table, options)


def archive_columns(archive: Archive, key: str | None) -> Table:
    """All the arrays side by side, or the one that `key` names beside any l or z."""
    arrays = {name: archive.load(name) for name in archive.files if archive.load(name).size > 1}
    chosen = [name for name in arrays if key in (None, name)]
    stacks = [name for name in chosen if arrays[name].ndim > 1 or arrays[name].dtype.names]
    if not chosen or len(stacks) > 1:
        raise ValueError(f"pass --key with one of its arrays: {', '.join(arrays)}")
    first = array_table(arrays[(stacks or chosen)[0]])
    columns = dict(zip(first.labels if stacks else chosen[:1], first.columns, strict=True))
    for name, values in arrays.items():
        is_axis = is_multipole_name(name) or name == "z" or _rises(values, len(first.columns[0]))
        if name not in stacks and (name in chosen or is_axis):
            columns[name] = values
    if archive.lmin:
        columns.setdefault("l", archive.lmin + np.arange(len(first.columns[0])))
    return Table(list(columns.values()), list(columns), archive.cards)


def archive_edges(archive: Archive) -> Table:
    named = [name for name in archive.arrays if "edge" in name.lower()]
    if "metadata" in archive.files and not named:
        raise ValueError("it is a result that was not binned, so it has no edges")
    names = [name for name in named or archive.arrays if archive.load(name).size > 1]
    if len(names) == 1:
        return array_table(archive.load(names[0]), "" if named else names[0])
    if not names or any(archive.load(name).ndim > 1 for name in names):
        raise ValueError("it has no array called edges, and none of lower and upper ends")
    return Table([archive.load(name) for name in names], names)


def _is_index_name(name: str) -> bool:
    as_pixels = Table([np.arange(2), np.arange(2)], [name, ""])
    return is_multipole_name(name) or pixel_column(as_pixels) == 0


def _rises(values: Array, length: int) -> bool:
    is_an_axis = values.shape == (length,) and length > 2 and is_whole(values)
    return is_an_axis and bool((values[1:] > values[:-1]).all())


def _indexed(table: Table, name: str, index: Array, options: ReadOptions) -> Source:
    """From the chosen columns, beside the array that gives their l or their pixels."""
    if options.input_type == "map":
        columns, names = table.columns, [name, *table.labels]
    else:
        chosen = table.pick(options.column, [*range(len(table.columns))])
        columns, options = [table.columns[chosen]], options._replace(column=None)
        names = [name, table.name(chosen)] if _is_index_name(name) else []
    return interpret(Table([index, *columns], names, table.cards), options)
