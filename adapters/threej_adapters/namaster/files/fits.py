"""FITS files that are written a few rows at a time, and written or read whole or not at all."""

import contextlib
import gzip
import hashlib
import io
import math
import os
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from threej_backend._support.foreign import HDU, HDUList, Header
from threej_backend.files.atomic import remove_leftovers, replacing

from ..._common.arrays import Floats

_BLOCK = 2880
_DAMAGE = (OSError, EOFError, KeyError, IndexError, TypeError, ValueError, zlib.error)


@contextlib.contextmanager
def reading(path: str, failure: type[Exception] = RuntimeError) -> Iterator[HDUList]:
    """Yield the HDUs of a whole file. Pipelines catch `failure`, the host's, and recompute."""
    path = os.fspath(path)
    # As cfitsio does.
    found = f"{path}.gz" if not os.path.exists(path) and os.path.exists(f"{path}.gz") else path
    try:
        with open(found, "rb") as raw:
            stream: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            _require_whole(stream)
        with fits.open(found, memmap=False) as hdus:
            yield hdus
    except _DAMAGE as error:
        raise failure(f"Error reading file {path}: {error}") from error


@contextlib.contextmanager
def writing(path: str, failure: type[Exception] = RuntimeError) -> Iterator[Any]:
    """Yield a binary stream that takes the place of `path` once it is complete."""
    target = Path(path)
    try:
        remove_leftovers(target.resolve().parent)
        with replacing(target, wait_for_disk=False) as raw:
            if target.suffix != ".gz":
                yield raw
                return
            with gzip.GzipFile("", "wb", compresslevel=1, fileobj=raw) as stream:
                yield stream
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise failure(f"Error writing file {path}: {cause}") from error


def write_square(
    stream: BinaryIO, name: str, side: int, rows: Iterable[Floats], **keys: int
) -> str:
    """Append a float64 image, and return its `sample`. The first in a file is its primary."""
    primary = stream.tell() == 0
    cards: dict[str, Any] = {"SIMPLE": True} if primary else {"XTENSION": "IMAGE"}
    cards |= {"BITPIX": -64, "NAXIS": 2, "NAXIS1": side, "NAXIS2": side}
    cards |= {"EXTEND": True} if primary else {"PCOUNT": 0, "GCOUNT": 1}
    cards["EXTNAME"] = name
    stream.write(header_of(cards | keys).tostring().encode("ascii"))
    first, sampled = 0, []
    for chunk in rows:
        stream.write(chunk.astype(">f8", order="C").data.cast("B"))
        inside = (row - first for row in _sampled_rows(side) if 0 <= row - first < len(chunk))
        sampled += [chunk[row].copy() for row in inside]
        first += len(chunk)
    stream.write(bytes(-8 * side * side % _BLOCK))
    return _digest(sampled)


def sample(image: HDU) -> str:
    """A digest of a few rows, which shows whether another program has rewritten the image."""
    return _digest([image.section[row] for row in _sampled_rows(image.shape[0])])


def header_of(cards: dict[str, Any]) -> Header:
    return fits.Header([(key if len(key) <= 8 else f"HIERARCH {key}", cards[key]) for key in cards])


def write_extensions(stream: BinaryIO, hdus: list[HDU]) -> None:
    buffer = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(buffer)
    stream.write(buffer.getvalue()[_BLOCK:])


def through_a_file(write: Callable[[str], None], read: Callable[[str], Any]) -> Any:
    """Return the host's own workspace, read from a file of ours, so that it computes no kernel."""
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "workspace.fits")
        write(path)
        return read(path)


def _sampled_rows(side: int) -> list[int]:
    return sorted({side // 8, side // 2, side - 1})


def _digest(rows: list[Floats]) -> str:
    return hashlib.sha256(np.array(rows, ">f8").tobytes()).hexdigest()[:16]


def _require_whole(stream: Any) -> None:
    """astropy only warns of a file that is cut short, and drops a header that is."""
    if not stream.peek(6).startswith(b"SIMPLE"):
        raise ValueError("it is not a FITS file")
    while start := stream.read(8):
        if not (b"XTENSION".startswith(start) or start.startswith(b"SIMPLE")):
            return  # The standard allows other records after the last HDU.
        cards: dict[bytes, bytes] = {}
        while b"END" not in cards:
            block, start = start + stream.read(_BLOCK - len(start)), b""
            if len(block) < _BLOCK:
                raise ValueError("it is cut short")
            for at in range(0, _BLOCK, 80):
                cards[block[at : at + 8].rstrip()] = block[at + 10 : at + 80].partition(b"/")[0]
        axes = [int(cards[b"NAXIS%d" % (axis + 1)]) for axis in range(int(cards[b"NAXIS"]))]
        count = math.prod(axes) * bool(axes) + int(cards.get(b"PCOUNT", 0))
        if size := abs(int(cards[b"BITPIX"])) // 8 * count:
            stream.seek(size + -size % _BLOCK - 1, os.SEEK_CUR)
            if not stream.read(1):
                raise ValueError("it is cut short")
