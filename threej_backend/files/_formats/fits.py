"""Masks and spectra in FITS files."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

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
from .evidence import check_type, interpret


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
            check_type("mask", options)
            return read_healsparse(path, Cards(*(hdu.header for hdu in hdus[::-1])), options)
        hdu = chosen_hdu(hdus, options.key, _could_be_the_map)
        # A primary with no data speaks for the extensions.
        cards = Cards(hdu.header, {} if hdus[0].header.get("NAXIS") else hdus[0].header)
        if not hdu.is_image:
            return interpret(table_of(hdu)._replace(cards=cards), options)
        has_blanks, data = "BLANK" in hdu.header, _data(hdu)
        if has_blanks and data.dtype.kind == "f" and options.input_type != "map":  # They are NaN.
            data[np.isnan(data)] = 0
        if cards.text("CTYPE1").endswith("CAR"):
            check_type("mask", options)
            return car_source(data, hdu.header, cards, options)
        if cards.nside and data.size == 12 * cards.nside**2:
            data = data.ravel()
        if np.squeeze(data).ndim > 1 and min(np.squeeze(data).shape) > 3:
            raise ValueError("it holds an image that is not in the CAR projection")
        return interpret(array_table(data, hdu.name)._replace(cards=cards), options)


def first_table(path: Path, key: str | None) -> Table:
    """The one that `key` names, or the first that is no map, as Planck's maps hold their beams."""
    with opened_fits(path) as hdus:
        hdu = chosen_hdu(hdus, key, lambda hdu, first: not _holds_a_map(hdu))
        if _holds_a_map(hdu):
            raise ValueError("it holds a map")
        return table_of(hdu)._replace(cards=Cards(hdu.header))


def chosen_hdu(hdus: HDUList, key: str | None, fits_the_role: Callable[[HDU, HDU], bool]) -> HDU:
    """With no `key`, the first that fits the role, which is judged beside the first with data."""
    filled = {str(index): hdu for index, hdu in enumerate(hdus) if hdu.header.get("NAXIS")}
    if (first := next(iter(filled.values()), None)) is None:
        raise ValueError("it holds no data")
    offered = {index: hdu for index, hdu in filled.items() if key or fits_the_role(hdu, first)}
    names = [hdu.name or index for index, hdu in offered.items()]
    advice = f"pass --key with one of {', '.join(offered if len({*names}) < len(names) else names)}"
    if not key and len(offered) > 1:
        warn(f"it has several HDUs that would serve, and the first is read: {advice}")
    for index, hdu in (offered or filled).items():
        if not key or key.upper() in (index, hdu.name.upper()):
            return hdu
    raise ValueError(f"it has no HDU {key!r}: {advice}")


def _holds_a_map(hdu: HDU) -> bool:
    cards = Cards(hdu.header)
    return bool(cards.orders()) or cards.text("CTYPE1").endswith("CAR")


def _could_be_the_map(hdu: HDU, first: HDU) -> bool:
    is_alike = all(hdu.header.get(k) == first.header.get(k) for k in ("NAXIS", "NAXIS1", "NAXIS2"))
    return is_alike or Cards(hdu.header).say_healpix or _holds_a_map(hdu)


def table_of(hdu: HDU) -> Table:
    data = _data(hdu)
    if hdu.is_image:
        return array_table(data)
    return Table([np.ravel(data[name]) for name in hdu.columns.names], list(hdu.columns.names))


def _data(hdu: HDU) -> Array:
    try:
        return hdu.data
    except (TypeError, ValueError):
        raise ValueError("it ends before its data does") from None
