"""FITS files that are written a few rows at a time, and whole or not at all."""

import contextlib
import gzip
import io
import os
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from astropy.io import fits

from ..arrays import Floats

_BLOCK = 2880


@contextlib.contextmanager
def reading(path: str) -> Iterator[Any]:
    try:
        with fits.open(path, memmap=False) as hdus:
            yield hdus
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise RuntimeError(f"Error reading file {path}: {error}") from error


@contextlib.contextmanager
def writing(path: str) -> Iterator[Any]:
    """Yield a binary stream that takes the place of `path` once it is complete."""
    path = os.fspath(path)
    partial = f"{os.path.realpath(path)}.{uuid.uuid4().hex[:8]}.partial"
    try:
        with (gzip.open if path.endswith(".gz") else open)(partial, "wb") as stream:
            yield stream
        os.replace(partial, os.path.realpath(path))
    except OSError as error:
        raise RuntimeError(f"Error writing file {path}: {error.strerror}") from error
    finally:
        with contextlib.suppress(OSError):
            os.remove(partial)


def write_square(stream: Any, name: str, side: int, rows: Iterable[Floats], **keys: int) -> None:
    """Append a float64 image. The first in a file is its primary."""
    primary = stream.tell() == 0
    cards: dict[str, Any] = {"SIMPLE": True} if primary else {"XTENSION": "IMAGE"}
    cards |= {"BITPIX": -64, "NAXIS": 2, "NAXIS1": side, "NAXIS2": side}
    cards |= {"EXTEND": True} if primary else {"PCOUNT": 0, "GCOUNT": 1}
    cards["EXTNAME"] = name
    cards |= {key if len(key) <= 8 else f"HIERARCH {key}": int(keys[key]) for key in keys}
    stream.write(fits.Header(list(cards.items())).tostring().encode("ascii"))
    for chunk in rows:
        stream.write(chunk.astype(">f8", order="C").data.cast("B"))
    stream.write(bytes(-8 * side * side % _BLOCK))


def write_extensions(stream: Any, hdus: list[Any]) -> None:
    buffer = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(buffer)
    stream.write(buffer.getvalue()[_BLOCK:])


def through_a_file(write: Callable[[str], None], read: Callable[[str], Any]) -> Any:
    """Return the host's own workspace, read from a file of ours, so that it computes no kernel."""
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "workspace.fits")
        write(path)
        return read(path)
