"""Opens an input of any format, which is told from its first bytes and not from its name."""

import contextlib
import gzip
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._support.arrays import Integers
from .archive import read_archive
from .cards import Cards
from .edges import archive_table, edges_of
from .evidence import interpret
from .fits import chosen_hdu, opened_fits, read_fits, table_of
from .source import ReadOptions, Source, for_the_other
from .table import array_table
from .text import read_table

_FITS, _NPY, _ZIP = b"SIMPLE  ", b"\x93NUMPY", b"PK\x03\x04"
_READ_ERRORS = OSError, ValueError, TypeError, LookupError, EOFError, zipfile.BadZipFile, zlib.error


def read_source(path: Path, options: ReadOptions, is_other: bool = False) -> Source:
    """Warnings and errors name the file. `is_other` words their advice for a pair's second mask."""
    reword = for_the_other if is_other else str
    with warnings.catch_warnings(record=True) as caught:
        try:
            source = _read(path, options)
        except ValueError as error:
            raise ValueError(reword(error)) from None
    for warning in caught:
        warnings.warn(f"{path}: {reword(warning.message)}", warning.category, stacklevel=2)
    return source


def read_edges(path: Path) -> Integers:
    with _opened(path) as stream:
        start = stream.peek(8)
        if start.startswith(_FITS):
            with opened_fits(path) as hdus:
                return edges_of(table_of(chosen_hdu(hdus, "EDGES" if "EDGES" in hdus else None)))
        if start.startswith(_ZIP):
            with np.load(stream) as archive:
                return edges_of(archive_table(archive))
        is_array = start.startswith(_NPY)
        return edges_of(array_table(np.load(stream)) if is_array else read_table(stream.read())[0])


def _read(path: Path, options: ReadOptions) -> Source:
    with _opened(path) as stream:
        start = stream.peek(8)
        if start.startswith(_FITS):
            return read_fits(path, options)
        if start.startswith(_NPY):
            return interpret(array_table(np.load(stream)), Cards(), options)
        if start.startswith(_ZIP):
            with np.load(stream) as archive:
                return read_archive(archive, options)
        table, cards = read_table(stream.read(), options.skip_rows)
        return interpret(table.upright(), cards, options)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Yield the file, unzipped. Whatever is wrong with it becomes a ValueError that names it."""
    try:
        with path.open("rb") as stream:
            yield (
                gzip.GzipFile(fileobj=stream) if stream.peek(2).startswith(b"\x1f\x8b") else stream
            )
    except _READ_ERRORS as error:
        raise ValueError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
