"""The extension that describes a workspace's kernels by their spectra. `docs/namaster.md` has it.

A full file is the host's, with this at its end. A compact one has no kernels, and none of the
names that the host looks for.
"""

from collections.abc import Sequence
from typing import BinaryIO, NamedTuple

import numpy as np
from astropy.io import fits

from threej_backend import Kind

from ..._common import settings
from ..._common.arrays import Floats
from ..kernels import Recipe
from ..toeplitz import Toeplitz
from .fits import HDU, HDUList, Header, header_of, sample

FORMAT = 1
EXTENSION, COMPACT = "THREEJ_SPECTRA", "THREEJ_COMPACT"


class Row(NamedTuple):
    #: The image that holds this kernel in a full file, and the `sample` of that image.
    image: str
    sample: str
    recipe: Recipe
    #: What the kernel multiplies in a coupling matrix, flattened.
    block: Floats


def is_compact(asked: bool | None, is_described: bool) -> bool:
    """`asked` is the argument of `write_to`, and None leaves it to `install`."""
    if asked and not is_described:
        raise ValueError(
            "this workspace's matrix was given by hand or read from NaMaster's own file, so no "
            "spectrum describes it, and it cannot be written as a compact file"
        )
    return is_described and (settings.compact_files if asked is None else bool(asked))


def write_compact_primary(stream: BinaryIO) -> None:
    cards = {"SIMPLE": True, "BITPIX": 8, "NAXIS": 0, "EXTEND": True, "EXTNAME": COMPACT}
    header = header_of(cards | {"TJFORMAT": FORMAT})
    header.add_comment("A NaMaster workspace without its kernels. threej-backend reads it.")
    stream.write(header.tostring().encode("ascii"))


def spectra_table(rows: Sequence[Row], primary: str, keys: dict[str, int]) -> HDU:
    """`primary` and `keys` are the name and the keys of the first HDU in the host's format."""
    recipes = [row.recipe for row in rows]
    kinds = [recipe.kind for recipe in recipes]
    columns = {
        "IMAGE": ("16A", [row.image for row in rows]),
        "SAMPLE": ("16A", [row.sample for row in rows]),
        "SPINS": ("2J", [(kind.spin1, kind.spin2) for kind in kinds]),
        "ROW_SPINS": ("2J", [kind.row_spins or (kind.spin1, kind.spin2) for kind in kinds]),
        "PARITY": ("4A", [kind.parity for kind in kinds]),
        "PURIFIED": ("1J", [kind.purified for kind in kinds]),
        "TOEPLITZ": ("3J", [recipe.toeplitz or (-1, -1, -1) for recipe in recipes]),
        "BLOCK": (f"{rows[0].block.size}D", [row.block.ravel() for row in rows]),
        "WL": (f"{len(recipes[0].wl)}D", [recipe.wl for recipe in recipes]),
    }
    return fits.BinTableHDU.from_columns(
        [fits.Column(name, form, array=np.array(each)) for name, (form, each) in columns.items()],
        header_of(keys | {"TJFORMAT": FORMAT, "TJ_KIND": primary}),
        name=EXTENSION,
    )


def keys_of(hdus: HDUList, primary: str) -> Header:
    """The header that has the workspace's sizes and flags."""
    if hdus[0].name != COMPACT:
        return hdus[primary].header
    if hdus[0].header["TJFORMAT"] > FORMAT:
        raise ValueError("a later threej-backend wrote it: upgrade to read it")
    if hdus[EXTENSION].header["TJ_KIND"] != primary:
        raise ValueError("it holds another kind of workspace")
    return hdus[EXTENSION].header


def read_spectra(hdus: HDUList) -> list[Row] | None:
    """None if the kernels themselves have to be read."""
    if EXTENSION not in hdus or hdus[EXTENSION].header["TJFORMAT"] > FORMAT:
        return None
    rows = []
    for each in hdus[EXTENSION].data:
        spins, row_spins = (each[name].tolist() for name in ("SPINS", "ROW_SPINS"))
        kind = Kind(
            spins[0], spins[1], each["PARITY"], row_spins=row_spins, purified=int(each["PURIFIED"])
        )
        toeplitz = Toeplitz(*each["TOEPLITZ"].tolist()) if each["TOEPLITZ"][0] > 0 else None
        wl, block = (np.array(each[name], np.float64, ndmin=1) for name in ("WL", "BLOCK"))
        rows.append(Row(each["IMAGE"], each["SAMPLE"], Recipe(wl, kind, toeplitz), block))
    samples = {row.image: row.sample for row in rows if hdus[0].name != COMPACT}
    return rows if all(sample(hdus[name]) == samples[name] for name in samples) else None
