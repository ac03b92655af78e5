"""The edges of bins, from a list of them or from a table of each bin's two ends."""

import itertools
import re

import numpy as np

from ..._support.arrays import Array, Integers
from ...coupling.bins import check_edges
from .table import Table, counts_up, is_whole

_NOT_EDGES = re.compile(r"cent|mid|eff|mean|width|size|^(l|ell|bin)?_?(lo|hi|min|max|upper)", re.I)


def edges_of(table: Table) -> Integers:
    columns = table.columns
    rows = list(np.transpose(columns)) if len({len(each) for each in columns}) == 1 else []
    if len(rows) == 1:
        (row,) = rows
        is_one_bin = len(row) == 3 and row[0] <= row[2] <= row[1]  # pspy's first, last and centre.
        return check_edges([row[0], row[1] + 1] if is_one_bin else row)
    found = {
        tuple(edges)
        for lines in (columns, rows if len(rows) <= 9 else [])
        for pair in itertools.permutations(lines, 2)
        if (edges := _joined(*pair))
    }
    # A table's corner can pass for a smaller table.
    bins = max(len(rows), len(columns)) if min(len(rows), len(columns)) == 2 else 0
    bins = 0 if len(rows) == 2 and len(columns) == 3 else bins  # Or two of pspy's rows.
    most = max(map(len, found), default=0)
    is_whole_table = most > bins and (most > len(rows) or most > len(columns) > 2)
    longest = [edges for edges in found if is_whole_table and len(edges) == most]
    if len(columns) == 2 and counts_up(columns[0], (0, 1)) and not longest:
        table = table.without(0)  # An index beside the edges.
    if len(table.columns) == 1:
        if _NOT_EDGES.search(table.name(0)):
            raise ValueError(
                f"it gives only {table.name(0)!r}: give the edges, or both ends of each bin"
            )
        return check_edges(table.columns[0])
    if len(longest) > 1:
        raise ValueError("more than one pair of its columns could be the bins' ends: keep just two")
    if not longest:
        raise ValueError(
            "each of its bins must start where the one before it ends, at a whole number with no "
            "mark between its thousands"
        )
    return check_edges(longest[0])


def _joined(low: Array, high: Array) -> list[int]:
    """The edges, if each upper end is the next lower end, or the multipole before it."""
    if len(low) != len(high) or not (is_whole(low) and is_whole(high)):
        return []
    low, high = low.astype(np.int64), high.astype(np.int64)
    gaps = set((low[1:] - high[:-1]).tolist())
    if gaps not in ({0}, {1}):
        return []
    edges = np.append(low, high[-1] + gaps.pop())
    return edges.tolist() if (np.diff(edges) > 0).all() else []
