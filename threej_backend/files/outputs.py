"""Writes a result as .npy, .npz or FITS. docs/command-line.md describes the formats."""

import gzip
import json
import zipfile
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .._support.arrays import Array, Floats
from .._support.atomic import check_writable, replacing
from .._support.optional import require
from .._support.version import __version__

FORMAT_VERSION = 1
_FITS_SUFFIXES = (".fits", ".fit", ".fits.gz")


class Result(NamedTuple):
    """In the plain form that is written and drawn."""

    #: One for each kind.
    matrices: Array
    wl: Floats
    #: The options that made it, as a file's metadata has them. A tolerance has set `l_cut`.
    options: dict[str, Any]


def check_output(path: Path) -> None:
    if not path.name.lower().endswith((".npy", ".npz", *_FITS_SUFFIXES)):
        raise ValueError(f"{path}: the output's name must end in .npy, .npz or .fits")
    if path.name.lower().endswith(_FITS_SUFFIXES):
        _astropy_fits()
    check_writable(path)


def write_result(path: Path, result: Result, inputs: list[str], **extra: Any) -> None:
    options = result.options
    metadata = {"format": FORMAT_VERSION, "version": __version__, "inputs": inputs}
    metadata |= options | extra
    stack = result.matrices[0] if len(options["kinds"]) == 1 else result.matrices
    with replacing(path) as stream:
        if path.suffix.lower() == ".npy":
            np.save(stream, stack)
        elif path.suffix.lower() == ".npz":
            arrays = dict(zip(options["kinds"], result.matrices, strict=True))
            edges = {} if options["edges"] is None else {"edges": np.array(options["edges"])}
            arrays |= {"wl": result.wl, **edges, "metadata": np.array(json.dumps(metadata))}
            np.savez(stream, **arrays)
        elif path.suffix.lower() == ".gz":
            with gzip.open(stream, "wb", compresslevel=1) as zipped:
                _write_fits(zipped, stack, result, metadata)
        else:
            _write_fits(stream, stack, result, metadata)


def read_metadata(path: Path) -> dict[str, Any]:
    """Of an .npz result, or nothing if there is no such file or it is damaged."""
    try:
        with path.open("rb") as stream, np.load(stream) as archive:
            return dict(json.loads(str(archive["metadata"])))
    except (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile):
        return {}


def _write_fits(
    stream: BinaryIO | Any, stack: Any, result: Result, metadata: dict[str, Any]
) -> None:
    fits, options = _astropy_fits(), result.options
    primary = fits.PrimaryHDU(stack)
    primary.header.update(
        CREATOR=f"threej-backend {__version__}",
        FORMAT=FORMAT_VERSION,
        QUANTITY=metadata["quantity"],
        KINDS=" ".join(options["kinds"]),
        LMAX=options["lmax"],
        METHOD=options["method"],
    )
    if options["l_cut"] is not None:
        primary.header["LCUT"] = options["l_cut"]
    for number, name in enumerate(metadata["inputs"], 1):
        # A header holds printable ASCII only.
        primary.header[f"INPUT{number}"] = name.encode("unicode_escape").decode("ascii")
    hdus = [primary, fits.ImageHDU(result.wl, name="WL")]
    if options["edges"] is not None:
        primary.header["BINNING"] = options["weighting"]
        hdus.append(fits.ImageHDU(np.array(options["edges"]), name="EDGES"))
    fits.HDUList(hdus).writeto(stream)


def _astropy_fits() -> ModuleType:
    return require("astropy.io.fits", "A FITS file", "maps")
