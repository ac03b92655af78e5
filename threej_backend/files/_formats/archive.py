"""Masks and spectra in .npz files, whose other arrays may describe them."""

import functools
from typing import cast
from zipfile import ZipFile

import numpy as np
from numpy.lib.npyio import NpzFile

from ..._support.arrays import Array
from ...sphere._grids.pixels import healpix_nside
from .._maps.healpix import pixel_column
from .._source import ReadOptions, Source
from .._tables.cards import Cards
from .._tables.spectrum import is_multipole_name
from .._tables.table import Table, array_table, check_archive, is_whole
from .evidence import interpret

# Of an array that may be a single number or word, with its header.
_SMALL_BYTES = 1024


def read_archive(archive: NpzFile, options: ReadOptions) -> Source:
    check_archive(archive)
    load = functools.cache(archive.__getitem__)  # Each load unzips.
    sizes = {
        info.filename.removesuffix(".npy"): info.file_size
        for info in cast(ZipFile, archive.zip).infolist()
    }
    singles = {
        name: load(name).item()
        for name in archive.files
        if sizes[name] < _SMALL_BYTES and np.size(load(name)) == 1
    }
    arrays = [name for name in archive.files if name not in singles] or archive.files
    indices = [name for name in arrays if _is_index_name(name)]
    candidates = [name for name in arrays if name not in indices] or arrays
    key = options.key or (candidates[0] if len(candidates) == 1 else "")
    if key not in archive.files:
        problem = f"has no array {key!r}" if key else "holds several arrays"
        raise ValueError(f"it {problem}: pass --key with one of {', '.join(archive.files)}")
    table, cards = array_table(load(key), key), Cards(singles)
    length = len(table.columns[0])
    if key in indices:
        return interpret(table._replace(names=[key]), cards, options)
    if not indices and not healpix_nside((length,)):  # As np.savez(path, l, wl) leaves them.
        indices = [name for name in arrays if name != key and _rises(np.ravel(load(name)), length)]
    for name in indices:
        # A stack of spectra may be longer than each of them.
        if np.size(load(name)) != length and np.size(load(name)) == len(table.columns) > 1:
            table = Table(list(np.transpose(table.columns)), [], title=key)
        if np.size(load(name)) == len(table.columns[0]):
            return interpret(*_indexed(table, name, np.ravel(load(name)), cards, options))
    if indices:
        table = table._replace(
            doubt=f"its {indices[0]!r} has {np.size(load(indices[0]))} values and its {key!r} has "
            f"{length}: save the spectrum with the l of each value, or alone from l = 0"
        )
    elif first := cards.number("LMIN") or cards.number("ELLMIN"):
        return interpret(*_indexed(table, "l", first + np.arange(length), cards, options))
    return interpret(table, cards, options)


def archive_columns(archive: NpzFile, key: str | None) -> Table:
    """All the arrays side by side, or the one that `key` names beside any l or z."""
    check_archive(archive)
    arrays = {name: np.squeeze(values) for name, values in archive.items() if values.size > 1}
    chosen = [name for name in arrays if key in (None, name)]
    stacks = [name for name in chosen if arrays[name].ndim > 1 or arrays[name].dtype.names]
    if not chosen or len(stacks) > 1:
        raise ValueError(f"pass --key with one of its arrays: {', '.join(arrays)}")
    first = array_table(arrays[(stacks or chosen)[0]])
    names = first.names or (map(str, range(len(first.columns))) if stacks else chosen[:1])
    columns, length = dict(zip(names, first.columns, strict=True)), len(first.columns[0])
    for name, values in arrays.items():
        is_axis = is_multipole_name(name) or name == "z" or _rises(values.ravel(), length)
        if name not in stacks and (name in chosen or is_axis):
            columns[name] = values
    if lmin := Cards(archive).number("LMIN") or Cards(archive).number("ELLMIN"):
        columns.setdefault("l", lmin + np.arange(length))
    return Table(list(columns.values()), list(columns))


def _is_index_name(name: str) -> bool:
    as_pixels = Table([np.arange(2), np.arange(2)], [name, ""])
    return is_multipole_name(name) or pixel_column(as_pixels, Cards()) == 0


def _rises(values: Array, length: int) -> bool:
    return len(values) == length > 2 and is_whole(values) and bool((values[1:] > values[:-1]).all())


def _indexed(
    table: Table, name: str, index: Array, cards: Cards, options: ReadOptions
) -> tuple[Table, Cards, ReadOptions]:
    """The chosen column, beside the array that gives its l or its pixel."""
    if options.input_type == "map":
        names = table.names or map(str, range(len(table.columns)))
        return Table([index, *table.columns], [name, *names]), cards, options
    if options.column is None and len(table.columns) > 1:
        raise ValueError(f"it has several columns: pass --column with one of {table.choices()}")
    chosen = table.index_of(options.column or "0")
    if not _is_index_name(name):
        return Table([index, table.columns[chosen]], []), cards, options._replace(column=None)
    pair = Table([index, table.columns[chosen]], [name, table.name(chosen)])
    return pair, cards, options._replace(column=None)
