"""Multi-order coverage maps (IVOA's MOC), as the share of each NESTED pixel that is covered."""

import numpy as np

from ..._support.arrays import Floats, Integers
from ..._support.checks import whole_array
from ..._support.resources import require_memory
from .._source import ReadOptions
from .._tables.cards import Cards
from .._tables.table import Table
from .weights import as_weights

_DEEPEST = 29
#: The depth of the cells that ranges count, by the bytes in an integer. The standard has only the
#: first, and the libraries of CDS also write the others.
_RANGE_DEPTHS = {8: _DEEPEST, 4: 13, 2: 5}
_FINEST_DEFAULT = 4096


def is_moc(table: Table, cards: Cards) -> bool:
    return cards.text("ORDERING") in ("NUNIQ", "RANGE") or table.name(0).upper() in (
        "UNIQ",
        "NUNIQ",
    )


def target_depth(own_nside: int, options: ReadOptions, finest: int = _FINEST_DEFAULT) -> int:
    """log₂ of the nside at which a sparse map is laid out."""
    nside = options.nside or own_nside
    if options.nside is None and nside > finest:
        raise ValueError(f"its pixels go down to nside {nside}: pass --nside to average them")
    if nside & (nside - 1):
        raise ValueError(f"--nside is {nside}, and NESTED pixels need a power of two")
    require_memory(2 * 8 * 12 * nside**2, "pass a lower --nside", f"a map of nside {nside}")
    return nside.bit_length() - 1


def spread(nested: Floats, pixels: Integers, values: Floats, depth: int) -> None:
    """Add pixels of any depth to a map, by repeating or by averaging."""
    count = 12 * 4**depth
    if count <= len(nested):
        nested.reshape(count, -1)[pixels] = values[:, None]
    else:
        np.add.at(nested, pixels // (count // len(nested)), values * (len(nested) / count))


def moc_map(table: Table, cards: Cards, options: ReadOptions) -> Floats:
    if cards.text("MOCDIM") not in ("", "SPACE"):
        raise ValueError("it is a MOC with an axis other than the sky's")
    cells = np.zeros(0, np.int64)
    if len(table.columns[0]):
        cells = whole_array("its list of cells", table.columns[0], 2**63 - 1)
    stated = cards.number("MOCORDS") or cards.number("MOCORDER") or 0
    if cards.text("ORDERING") == "RANGE":
        ranges = _deepest_ranges(cells, table.columns[0].dtype.itemsize)
        return _from_ranges(ranges, target_depth(2 ** max(stated, _own_depth(ranges)), options))
    depths = np.searchsorted(4 * 4 ** np.arange(_DEEPEST + 2), cells, side="right") - 1
    if not ((depths >= 0) & (depths <= _DEEPEST)).all():
        raise ValueError("its list of cells holds a number that is not in the NUNIQ scheme")
    values, rest = np.ones(len(cells)), table.without(0)
    if rest.columns:
        chosen = rest.only_column(options.column)
        given = as_weights(rest.columns[chosen], rest.markers(chosen, cards), options.unobserved)
        values = given.astype(float)
    nested = np.zeros(12 * 4 ** target_depth(2 ** int(depths.max(initial=stated)), options))
    for depth in np.unique(depths).tolist():
        spread(nested, cells[depths == depth] - 4 * 4**depth, values[depths == depth], depth)
    return nested


def _deepest_ranges(bounds: Integers, itemsize: int) -> Integers:
    """As pairs of cells of the greatest depth, whatever the width of the file's integers."""
    depth = _RANGE_DEPTHS.get(itemsize, 0)
    if not depth or len(bounds) % 2 or bounds.max(initial=0) > 12 * 4**depth:
        raise ValueError(
            f"its ranges are not pairs of cells as {8 * itemsize}-bit integers hold them"
        )
    ranges = bounds.reshape(-1, 2) * 4 ** (_DEEPEST - depth)
    ranges = ranges[np.argsort(ranges[:, 0], kind="stable")]
    if (np.diff(ranges.ravel()) < 0).any():
        raise ValueError("its ranges overlap, or run backwards")
    return ranges


def _own_depth(ranges: Integers) -> int:
    """The least at which every range is of whole cells."""
    bits = int(np.bitwise_or.reduce(ranges.ravel(), initial=4**_DEEPEST))
    return _DEEPEST - ((bits & -bits).bit_length() - 1) // 2


def _from_ranges(ranges: Integers, depth: int) -> Floats:
    pixels, rests = np.divmod(ranges, 4 ** (_DEEPEST - depth))
    signs, nested = np.array([1.0, -1.0]) * np.ones_like(ranges), np.zeros(12 * 4**depth + 1)
    np.add.at(nested, pixels, signs)
    np.cumsum(nested, out=nested)
    np.add.at(nested, pixels, -signs * rests / 4 ** (_DEEPEST - depth))
    return nested[:-1]
