"""Opens an input of any format, which is told from its first bytes and not from its name."""

import contextlib
import functools
import gzip
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._support.arrays import Array, Floats, Integers
from .._support.checks import whole_array
from .._support.foreign import HDU
from ._formats.archive import read_archive
from ._formats.evidence import interpret
from ._formats.fits import chosen_hdu, opened_fits, read_fits, table_of
from ._source import ReadOptions, Source, for_the
from ._tables.cards import Cards
from ._tables.edges import archive_table, edges_of
from ._tables.spectrum import is_multipole_name
from ._tables.table import Table, array_table, counts_up
from ._tables.text import read_table

FITS, NPY, ZIP = b"SIMPLE  ", b"\x93NUMPY", b"PK\x03\x04"
_READ_ERRORS = OSError, ValueError, TypeError, LookupError, EOFError, zipfile.BadZipFile, zlib.error


def read_source(path: Path, options: ReadOptions, role: str = "") -> Source:
    """Warnings and errors name the file. Their advice names flags with the prefix `role`."""
    reword = functools.partial(for_the, role)
    with warnings.catch_warnings(record=True) as caught:
        try:
            source = _read(path, options)
        except ValueError as error:
            raise ValueError(reword(error)) from None
    for warning in caught:
        warnings.warn(f"{path}: {reword(warning.message)}", warning.category, stacklevel=2)
    return source


def read_theory(path: Path) -> dict[str, Floats]:
    """Spectra from l = 0, from columns or arrays that have names such as l, TT and TE."""
    with opened(path) as stream:
        if stream.peek(8).startswith(ZIP):
            with np.load(stream) as archive:
                table = Table([archive[name] for name in archive], list(archive))
        else:
            table = read_table(stream.read())[0]
        names = {re.sub(r"^[CD]_?L_?|\W", "", name.upper()): name for name in table.names}
        if not (found := [name for name in names if re.fullmatch("[TEB]{2}", name)]):
            raise ValueError("its columns need a heading that names them, such as: l TT EE BB TE")
        multipoles = [k for k, name in enumerate(table.names) if is_multipole_name(name)]
        if not multipoles or not counts_up(table.columns[multipoles[0]], (0, 1, 2)):
            raise ValueError("it needs a column l, with every multipole from 2 or below")
        first = int(table.columns[multipoles[0]][0])
        return {
            name: np.pad(table.columns[table.index_of(names[name])] * 1.0, (first, 0))
            for name in found
        }


def read_edges(path: Path) -> Integers:
    with opened(path) as stream:
        start = stream.peek(8)
        if start.startswith(FITS):
            with opened_fits(path) as hdus:
                return edges_of(table_of(chosen_hdu(hdus, "EDGES" if "EDGES" in hdus else None)))
        if start.startswith(ZIP):
            with np.load(stream) as archive:
                return edges_of(archive_table(archive))
        is_array = start.startswith(NPY)
        return edges_of(array_table(np.load(stream)) if is_array else read_table(stream.read())[0])


def _read(path: Path, options: ReadOptions) -> Source:
    with opened(path) as stream:
        start = stream.peek(8)
        if start.startswith(FITS):
            return read_fits(path, options)
        if start.startswith(NPY):
            return interpret(array_table(np.load(stream)), Cards(), options)
        if start.startswith(ZIP):
            with np.load(stream) as archive:
                return read_archive(archive, options)
        table, cards = read_table(stream.read(), options.skip_rows)
        return interpret(table.upright(), cards, options)


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Yield the file, unzipped. Whatever is wrong with it becomes a ValueError that names it."""
    try:
        with path.open("rb") as stream:
            yield (
                gzip.GzipFile(fileobj=stream) if stream.peek(2).startswith(b"\x1f\x8b") else stream
            )
    except _READ_ERRORS as error:
        raise ValueError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


def read_alms(path: Path) -> Array | dict[str, Array]:
    """A FITS file has a table for each field, and an .npz file an array under each one's name."""
    with opened(path) as stream:
        start = stream.peek(8)
        if start.startswith(NPY):
            return np.load(stream)
        if start.startswith(ZIP):
            with np.load(stream) as archive:
                arrays = {name: each for name, each in archive.items() if each.dtype.kind == "c"}
            if not arrays:
                raise ValueError("it holds no complex array")
            return arrays if len(arrays) > 1 else arrays.popitem()[1]
        if not start.startswith(FITS):
            raise ValueError("it is not FITS, .npy or .npz")
        with opened_fits(path) as hdus:
            fields = [_field(hdu) for hdu in hdus if hdu.header.get("NAXIS")]
        if len({len(each) for each in fields}) != 1:
            raise ValueError("it holds no coefficients, or fields of unequal lmax")
        return np.array(fields)


def _field(hdu: HDU) -> Array:
    table = table_of(hdu)
    if [name.lower() for name in table.names[1:3]] != ["real", "imag"]:
        raise ValueError("it does not hold harmonic coefficients, as healpy's write_alm saves them")
    index = whole_array("its index", table.columns[0], 2**62) - 1  # It is l² + l + m + 1.
    l = np.sqrt(index).astype(np.int64)
    m, lmax = index - l * (l + 1), int(l.max())
    if m.min() < 0 or len(np.unique(index)) < len(index):
        raise ValueError("its index repeats a coefficient, or has one of negative m")
    alm = np.zeros((lmax + 1) * (lmax + 2) // 2, complex)
    alm[m * (2 * lmax + 1 - m) // 2 + l] = table.columns[1] + 1j * table.columns[2]
    return alm
