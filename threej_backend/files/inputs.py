"""Opens an input of any format, which is told from its first bytes and not from its name."""

import contextlib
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
from .._support.checks import one_of, whole_array
from .._support.foreign import HDU
from ..coupling.bins import WEIGHTINGS
from ._formats.archive import Archive, archive_columns, archive_edges, read_archive
from ._formats.evidence import interpret
from ._formats.fits import chosen_hdu, first_table, opened_fits, read_fits, table_of
from ._source import PYTHON, ReadOptions, Source, for_the, read_options
from ._tables.edges import edges_of
from ._tables.spectrum import beam_source, nz_source
from ._tables.table import Table, array_table
from ._tables.text import read_table
from ._tables.theory import AS_SAVED, theory_source

FITS, NPY, ZIP = b"SIMPLE  ", b"\x93NUMPY", b"PK\x03\x04"
#: The sorts of table, other than a mask's spectrum, and the letter for the values of each.
_SYMBOLS = {"theory": "C", "beam": "b", "noise": "s", "nz": "n"}
_READERS = {"theory": theory_source, "beam": beam_source, "noise": beam_source, "nz": nz_source}
_READ_ERRORS = OSError, ValueError, TypeError, LookupError, EOFError, zipfile.BadZipFile, zlib.error


def read_source(path: Path, options: ReadOptions, role: str = "") -> Source:
    """Warnings and errors name the file. Their advice names flags with the prefix `role`."""

    def reword(message: object) -> str:
        text = str(message)
        if symbol := _SYMBOLS.get(options.input_type or ""):
            text = text.replace(", and a mask's W_0 is its largest term", "")
            text = re.sub(r"\bW_(?=[0l]\b)", f"{symbol}_", text)
        return for_the(role, text)

    with warnings.catch_warnings(record=True) as caught:
        try:
            source = _read(path, options)
        except ValueError as error:
            raise ValueError(reword(error)) from None
    for warning in caught:
        warnings.warn(f"{path}: {reword(warning.message)}", warning.category, stacklevel=2)
    return source._replace(summary=reword(source.summary))


def read_theory(
    path: str | Path,
    *,
    weighting: str | None = None,
    scale: float | None = None,
    names: str | None = None,
    key: str | None = None,
    skip_rows: int | None = None,
    missing: str | None = None,
) -> dict[str, Floats]:
    """C_l from l = 0 under names such as ``"TT"``, from a file of CAMB's, CLASS's or healpy's.

    Parameters
    ----------
    weighting
        Whether the file holds C_l (``"cl"``) or l(l+1) C_l / 2π (``"dl"``), as CAMB's do. Only
        CLASS's title, healpy's FITS and columns named as C_l say so themselves. Any other file
        then comes back as it stands, with a warning.
    scale
        A factor for all the spectra, whose units are otherwise the file's. CLASS's dimensionless
        spectra need ``2.7255e6**2`` for maps in μK, and get a warning without a factor.
    names
        Of all the columns, as in ``"l,TT,EE,BB,TE"``, in place of the file's. With no heading, they
        are found from the layouts of CAMB, CLASS and Planck, of which TE's signs allow only one.
    key, skip_rows, missing
        As for `read_beam`.
    """
    weighting = AS_SAVED if weighting is None else one_of("weighting", weighting, WEIGHTINGS)
    given = {"scale": scale, "names": names, "key": key, "skip_rows": skip_rows, "missing": missing}
    options = read_options("theory", given | {"weighting": weighting})
    return read_source(Path(path), options, PYTHON).values


def read_beam(
    path: str | Path,
    *,
    column: str | int | None = None,
    key: str | None = None,
    skip_rows: int | None = None,
    missing: str | None = None,
) -> dict[str, Floats]:
    """b_l from l = 0 as ``{"T": ..., "P": ...}``, from text, NumPy, healpy's or Planck's files.

    A file with one beam gives it to both. The `pixel_window` is not put in.

    Parameters
    ----------
    column
        A name or a number from 0, or one for T and one for polarisation, as in ``"T,E"``.
    key, skip_rows
        The HDU of a FITS file or the array of an .npz file, and how many lines are headings.
    missing
        ``"zero"`` or ``"interpolate"``, for multipoles that the file skips.
    """
    given = {"column": column, "key": key, "skip_rows": skip_rows, "missing": missing}
    return read_source(Path(path), read_options("beam", given), PYTHON).values


def read_edges(path: Path) -> Integers:
    with opened(path) as stream:
        if stream.peek(8).startswith(FITS):
            with opened_fits(path) as hdus:
                key = "EDGES" if "EDGES" in hdus else None
                return edges_of(table_of(chosen_hdu(hdus, key, lambda hdu, first: hdu is first)))
        if stream.peek(8).startswith(ZIP):
            return edges_of(archive_edges(Archive(stream)))
        return edges_of(_plain_table(stream, None))


def _read(path: Path, options: ReadOptions) -> Source:
    read = _READERS.get(options.input_type or "")
    with opened(path) as stream:
        if stream.peek(8).startswith(FITS):
            if read is None:
                return read_fits(path, options)
            table = first_table(path, options.key)
        elif stream.peek(8).startswith(ZIP):
            if read is None:
                return read_archive(Archive(stream), options)
            table = archive_columns(Archive(stream), options.key)
        else:
            table = _plain_table(stream, options.skip_rows).upright()
        return (read or interpret)(table, options)


def _plain_table(stream: Any, skip_rows: int | None) -> Table:
    if stream.peek(8).startswith(NPY):
        return array_table(np.load(stream))
    return read_table(stream.read(), skip_rows)


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Yield the file, unzipped. Whatever is wrong with it becomes a ValueError that names it."""
    try:
        with path.open("rb") as stream:
            is_zipped = stream.peek(2).startswith(b"\x1f\x8b")
            yield gzip.GzipFile(fileobj=stream) if is_zipped else stream
    except _READ_ERRORS as error:
        raise ValueError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


def read_alms(path: Path) -> Array | dict[str, Array]:
    """A FITS file has a table for each field, and an .npz file an array under each one's name."""
    with opened(path) as stream:
        start = stream.peek(8)
        if start.startswith(NPY):
            return np.load(stream)
        if start.startswith(ZIP):
            arrays = {name: a for name, a in np.load(stream).items() if a.dtype.kind == "c"}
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
