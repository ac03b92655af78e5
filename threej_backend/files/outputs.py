"""Writes a result as .npy, .npz or FITS. docs/formats.md describes the formats."""

import gzip
import json
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._support.arrays import Array, Floats
from .._support.atomic import replacing
from .._support.optional import require
from .._support.version import __version__

FORMAT_VERSION = 1
FITS_SUFFIXES = (".fits", ".fit", ".fits.gz")


class Result(NamedTuple):
    """In the plain form that is written and drawn."""

    #: One for each kind.
    matrices: Array
    wl: Floats
    #: The options that made it, as a file's metadata has them. A tolerance has set `l_cut`.
    options: dict[str, Any]


def write_result(path: Path, result: Result, inputs: list[str], **extra: Any) -> None:
    metadata = {"format": FORMAT_VERSION, "version": __version__, "inputs": inputs}
    metadata |= result.options | extra
    kinds, edges = result.options["kinds"], result.options["edges"]
    stack = result.matrices[0] if len(kinds) == 1 else result.matrices
    others: dict[str, Any] = {"wl": result.wl} | ({"edges": np.array(edges)} if edges else {})
    with replacing(path) as stream:
        if path.suffix.lower() == ".npy":
            np.save(stream, stack)
        elif path.suffix.lower() == ".npz":
            arrays = dict(zip(kinds, result.matrices, strict=True)) | others
            np.savez(stream, **arrays, metadata=json.dumps(metadata))
        elif path.suffix.lower() == ".gz":
            with gzip.open(stream, "wb", compresslevel=1) as zipped:
                _hdus(stack, others, metadata).writeto(zipped)
        else:
            _hdus(stack, others, metadata).writeto(stream)


def read_metadata(path: Path) -> dict[str, Any]:
    """Of an .npz result, or nothing if there is no such file or it is damaged."""
    try:
        with path.open("rb") as stream, np.load(stream) as archive:
            return dict(json.loads(str(archive["metadata"])))
    except (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile):
        return {}


def _hdus(stack: Array, others: dict[str, Array], metadata: dict[str, Any]) -> Any:
    fits = require("astropy.io.fits", "A FITS file", "maps")
    primary = fits.PrimaryHDU(stack)
    primary.header.update(
        CREATOR=f"threej-backend {__version__}",
        FORMAT=FORMAT_VERSION,
        QUANTITY=metadata["quantity"],
        KINDS=" ".join(metadata["kinds"]),
        LMAX=metadata["lmax"],
        METHOD=metadata["method"],
    )
    if metadata["l_cut"] is not None:
        primary.header["LCUT"] = metadata["l_cut"]
    for number, name in enumerate(metadata["inputs"], 1):
        # A header holds printable ASCII only.
        primary.header[f"INPUT{number}"] = name.encode("unicode_escape").decode("ascii")
    if "edges" in others:
        primary.header["BINNING"] = metadata["weighting"]
    return fits.HDUList([primary, *(fits.ImageHDU(others[name], name=name) for name in others)])
