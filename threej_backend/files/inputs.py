"""Opens an input of any format, which is told from its first bytes and not from its name."""

import contextlib
import functools
import gzip
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._support.arrays import Integers
from ..bins import check_edges
from .fits import read_fits
from .source import ReadOptions, Source, spectrum_source, unlabelled_source
from .table import Table, array_table
from .text import read_table

_READ_ERRORS = OSError, ValueError, TypeError, LookupError, EOFError, zipfile.BadZipFile, zlib.error


def read_source(path: Path, options: ReadOptions) -> Source:
    with _opened(path) as stream:
        start = stream.peek(8)
        if start.startswith(b"SIMPLE  "):
            return read_fits(path, options)
        if start.startswith(b"\x93NUMPY"):
            return unlabelled_source(array_table(np.load(stream)), options)
        if start.startswith(b"PK\x03\x04"):
            with np.load(stream) as archive:
                return _read_archive(archive, options)
        table = read_table(stream.read()).upright()
        return (unlabelled_source if options.input_type else spectrum_source)(table, options)


def read_edges(path: Path) -> Integers:
    """One column of bin edges, or pspy's columns of each bin's first and last multipole."""
    with _opened(path) as stream:
        numpy_file = stream.peek(8).startswith(b"\x93NUMPY")
        first, *others = (
            array_table(np.load(stream)) if numpy_file else read_table(stream.read())
        ).columns
        if not others or (len(first) == 1 and (len(others) != 2 or others[1] > others[0])):
            return check_edges(np.concatenate([first, *others]))
        gaps = set((first[1:] - others[0][:-1]).tolist()) or {1}
        if gaps not in ({0}, {1}):
            raise ValueError("each of its bins must start where the one before it ends")
        return check_edges(np.append(first, others[0][-1] + gaps.pop()))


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


def _read_archive(archive: Any, options: ReadOptions) -> Source:
    if not any(name.endswith(".npy") for name in archive.zip.namelist()):
        raise ValueError("it is a zip file without NumPy arrays: save a spreadsheet as CSV")
    arrays, load = archive.files, functools.cache(archive.__getitem__)  # Each load unzips.
    multipoles = [name for name in arrays if name.lower() in ("l", "ell", "ells")]
    candidates = [name for name in arrays if name not in multipoles]
    if len(candidates) > 1 and not options.key:  # Set aside numbers such as nside.
        candidates = [name for name in candidates if np.size(load(name)) > 1]
    key = options.key or (candidates[0] if len(candidates) == 1 else "")
    if key not in arrays:
        problem = f"has no array {key!r}" if key else "holds several arrays"
        raise ValueError(f"it {problem}: pass --key with one of {', '.join(arrays)}")
    values = load(key)
    if multipoles and load(multipoles[0]).shape == values.shape:
        return spectrum_source(Table([load(multipoles[0]), values], ["l", key]), options)
    return unlabelled_source(array_table(values), options, key)
