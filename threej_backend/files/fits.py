"""Masks and spectra in FITS files."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._support.optional import require
from .source import (
    ReadOptions,
    Source,
    mask_source,
    only_column,
    spectrum_source,
    unlabelled_source,
)
from .table import Table, array_table


def read_fits(path: Path, options: ReadOptions) -> Source:
    fits = require("astropy.io.fits", "A FITS file", "maps")
    with warnings.catch_warnings(), path.open("rb") as stream:
        warnings.simplefilter("ignore")  # Of header cards that are out of fashion, above all.
        with fits.open(stream, memmap=False) as hdus:
            hdu = _chosen_hdu(hdus, options.key)
            try:
                data = hdu.data
            except (TypeError, ValueError):
                raise ValueError("it ends before its data does") from None
            if hdu.is_image:
                return _image(data, hdu.header, options)
            table = Table([np.ravel(data[name]) for name in data.names], list(data.names))
    if "NSIDE" in hdu.header or "ORDERING" in hdu.header or "PIXTYPE" in hdu.header:
        return _healpix_map(table, hdu.header, options)
    if table.names[0] == "TEMPERATURE" and options.input_type is None:
        # healpy's Cl file. A scalar mask's spectrum is its first column.
        chosen = table.columns[table.index_of(options.column or "0")]
        return spectrum_source(Table([chosen], []), options._replace(column=None))
    return unlabelled_source(table, options, table.names[0])


def _chosen_hdu(hdus: Any, key: str | None) -> Any:
    filled = {index: hdu for index, hdu in enumerate(hdus) if hdu.header.get("NAXIS")}
    for index, hdu in filled.items():
        if key is None or key.upper() in (str(index), hdu.name.upper()):
            return hdu
    if not filled:
        raise ValueError("it holds no data")
    names = ", ".join(hdu.name or str(index) for index, hdu in filled.items())
    raise ValueError(f"it has no HDU {key!r}: pass --key with one of {names}")


def _image(data: Any, header: Any, options: ReadOptions) -> Source:
    if not str(header.get("CTYPE1", "")).endswith("CAR"):
        if np.squeeze(data).ndim > 1 and min(np.squeeze(data).shape) > 2:
            raise ValueError("it holds an image that is not in the CAR projection")
        return unlabelled_source(array_table(data), options)
    wcs = require("astropy.wcs", "A CAR mask", "maps").WCS(header).sub(2)
    plane = only_column(Table(list(data.reshape(-1, *data.shape[-2:])), []), options)
    return mask_source(
        require("pixell.enmap", "A CAR mask", "maps").ndmap(plane, wcs), False, options
    )


def _healpix_map(table: Table, header: Any, options: ReadOptions) -> Source:
    stated = {"RING": "ring", "NEST": "nested"}.get(str(header.get("ORDERING")).strip().upper()[:4])
    if not (stated or options.order):
        raise ValueError("its header has no ORDERING: pass --order ring or --order nested")
    if stated and options.order not in (None, stated):
        raise ValueError(f"its header says {stated.upper()}, and --order says {options.order}")
    if str(header.get("INDXSCHM")).strip() == "EXPLICIT" or table.names[0].upper() == "PIXEL":
        values = np.zeros(12 * header["NSIDE"] ** 2)
        values[table.columns[0]] = only_column(Table(table.columns[1:], table.names[1:]), options)
    else:
        values = only_column(table, options)
    return mask_source(values, (stated or options.order) == "nested", options)
