"""Masks and spectra in FITS files."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.arrays import Array
from ..._support.foreign import HDU, HDUList
from ..._support.notices import warn
from ..._support.optional import require
from .._maps.car import car_source
from .._maps.sparse import read_healsparse
from .._source import ReadOptions, Source
from .._tables.cards import Cards
from .._tables.table import Table, array_table
from .evidence import interpret, require_a_mask


@contextlib.contextmanager
def opened_fits(path: Path) -> Iterator[HDUList]:
    fits = require("astropy.io.fits", "A FITS file", "maps")
    with warnings.catch_warnings(), path.open("rb") as stream:
        # Of header cards that are out of fashion, above all.
        warnings.filterwarnings("ignore", module="astropy")
        try:
            with fits.open(stream, memmap=False) as hdus:
                for card in (card for hdu in hdus for card in hdu.header.cards):
                    card.verify("silentfix+ignore")  # Such as text that lacks its quotes.
                yield hdus
        except fits.VerifyError as error:
            raise ValueError(f"its header is damaged: {error}") from None


def read_fits(path: Path, options: ReadOptions) -> Source:
    with opened_fits(path) as hdus:
        if Cards(hdus[0].header).text("PIXTYPE") == "HEALSPARSE":
            require_a_mask(options)
            if options.input_type == "map":
                raise ValueError(
                    "a healsparse file is read only as a mask: save the map as HEALPix"
                )
            return read_healsparse(path, Cards(*(hdu.header for hdu in hdus[::-1])), options)
        hdu = chosen_hdu(hdus, options.key)
        if options.key is None:
            _warn_of_other_maps(hdus, hdu)
        # A primary with no data speaks for the extensions.
        cards = Cards(hdu.header, {} if hdus[0].header.get("NAXIS") else hdus[0].header)
        if not hdu.is_image:
            return interpret(table_of(hdu), cards, options)
        has_blanks, data = "BLANK" in hdu.header, _data(hdu)
        if has_blanks and data.dtype.kind == "f" and options.input_type != "map":  # They are NaN.
            data[np.isnan(data)] = 0
        if cards.text("CTYPE1").endswith("CAR"):
            require_a_mask(options)
            return car_source(data, hdu.header, cards, options)
        if cards.nside and data.size == 12 * cards.nside**2:
            data = data.ravel()
        if np.squeeze(data).ndim > 1 and min(np.squeeze(data).shape) > 3:
            raise ValueError("it holds an image that is not in the CAR projection")
        return interpret(array_table(data, hdu.name), cards, options)


def first_table(path: Path, key: str | None) -> tuple[Table, Cards]:
    """The one that `key` names, or the first that is no map, as Planck's maps hold their beams."""
    with opened_fits(path) as hdus:
        if key is None:
            filled = ((index, hdu) for index, hdu in enumerate(hdus) if hdu.header.get("NAXIS"))
            tables = {str(index): hdu.name for index, hdu in filled if not _holds_a_map(hdu)}
            key = next(iter(tables), None)
            if len(tables) > 1:
                names = ", ".join(name or index for index, name in tables.items())
                warn(f"the first of its tables is read: pass --key with one of {names}")
        if _holds_a_map(hdu := chosen_hdu(hdus, key)):
            raise ValueError("it holds a map")
        return table_of(hdu), Cards(hdu.header)


def _holds_a_map(hdu: HDU) -> bool:
    cards = Cards(hdu.header)
    return bool(cards.orders()) or cards.text("CTYPE1").endswith("CAR")


def chosen_hdu(hdus: HDUList, key: str | None) -> HDU:
    filled = {index: hdu for index, hdu in enumerate(hdus) if hdu.header.get("NAXIS")}
    for index, hdu in filled.items():
        if key is None or key.upper() in (str(index), hdu.name.upper()):
            return hdu
    if not filled:
        raise ValueError("it holds no data")
    names = ", ".join(hdu.name or str(index) for index, hdu in filled.items())
    raise ValueError(f"it has no HDU {key!r}: pass --key with one of {names}")


def _warn_of_other_maps(hdus: HDUList, chosen: HDU) -> None:
    def is_a_map(hdu: HDU) -> bool:
        axes = "NAXIS", "NAXIS1", "NAXIS2"
        is_alike = all(hdu.header.get(axis) == chosen.header.get(axis) for axis in axes)
        return is_alike or Cards(hdu.header).say_healpix or _holds_a_map(hdu)

    filled = ((index, hdu) for index, hdu in enumerate(hdus) if hdu.header.get("NAXIS"))
    names = [hdu.name or str(index) for index, hdu in filled if is_a_map(hdu)]
    if len(set(names)) < len(names):
        names = [str(index) for index, hdu in enumerate(hdus) if hdu.header.get("NAXIS")]
    if len(names) > 1:
        warn(
            f"it has several HDUs, and the first is read: pass --key with one of {', '.join(names)}"
        )


def table_of(hdu: HDU) -> Table:
    data = _data(hdu)
    if hdu.is_image:
        return array_table(data)
    columns = [np.ravel(data[name]) for name in hdu.columns.names]
    return Table(columns, list(hdu.columns.names), tuple(map(_null, hdu.columns)))


def _null(column: Any) -> float | None:
    """TNULL, scaled as the column's values are."""
    try:
        return float(column.null) * (column.bscale or 1) + (column.bzero or 0)
    except (TypeError, ValueError):
        return None


def _data(hdu: HDU) -> Array:
    try:
        return hdu.data
    except (TypeError, ValueError):
        raise ValueError("it ends before its data does") from None
