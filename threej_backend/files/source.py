"""What an input file holds, and the options that settle what it leaves open."""

from typing import Any, NamedTuple

from .._support.arrays import Array
from .._support.checks import finite_array
from ..masks import check_mask, healpix_nside
from .table import Table, spectrum_of

INPUT_TYPES = ("mask", "spectrum")
ORDERS = ("ring", "nested")
# A spectrum this long would serve lmax 100,000.
_SURELY_A_MAP = 12 * 128**2
_NAME_HINTS = {
    "mask": ("mask", "map", "window", "weights", "hits"),
    "spectrum": ("wl", "cl", "spectrum"),
}


class ReadOptions(NamedTuple):
    """Each is the command line's flag of the same name."""

    input_type: str | None = None
    order: str | None = None
    key: str | None = None
    column: str | None = None
    missing: str | None = None


class Source(NamedTuple):
    #: A checked mask in RING order, or W_l from l = 0.
    values: Any
    is_mask: bool


def mask_source(values: Any, nested: bool, options: ReadOptions) -> Source:
    if options.input_type == "spectrum":
        raise ValueError("it holds a map, and --input-type says spectrum")
    return Source(check_mask("the mask", values, nested), is_mask=True)


def spectrum_source(table: Table, options: ReadOptions) -> Source:
    wl = spectrum_of(table, options.column, options.missing)
    return Source(finite_array("the spectrum", wl), is_mask=False)


def unlabelled_source(table: Table, options: ReadOptions, name: str = "") -> Source:
    """For columns whose file does not say whether they are maps or spectra."""
    first = table.columns[0]
    input_type = options.input_type or _evident_type(table, name, options)
    if input_type is None:
        raise ValueError(
            f"its {len(first)} values could be a HEALPix map of nside {healpix_nside(first.shape)} "
            "or a spectrum: pass --input-type mask or --input-type spectrum"
        )
    if input_type == "spectrum":
        return spectrum_source(table, options)
    return mask_source(only_column(table, options), options.order == "nested", options)


def only_column(table: Table, options: ReadOptions) -> Array:
    if options.column is None and len(table.columns) > 1:
        raise ValueError(f"it holds several maps: pass --column with one of {table.choices()}")
    return table.columns[table.index_of(options.column or "0")]


def _evident_type(table: Table, name: str, options: ReadOptions) -> str | None:
    first = table.columns[0]
    counts_up = len(table.columns) > 1 and (first[1:] > first[:-1]).all()
    if healpix_nside(first.shape) is None or counts_up:
        return "spectrum"
    if len(first) >= _SURELY_A_MAP or first.dtype == bool or options.order:
        return "mask"
    return next((kind for kind, hints in _NAME_HINTS.items() if name.lower() in hints), None)
