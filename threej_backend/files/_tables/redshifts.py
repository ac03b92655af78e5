"""A distribution of redshifts."""

import re

import numpy as np

from ..._support.checks import finite_array
from .._source import ReadOptions, Source
from .table import Table

_REDSHIFT = re.compile(r"(z|redshift)s?([_ ]?(mid|cent(re|er)|mean))?", re.I)
_EDGE = re.compile(r"z_?(lo|hi|min|max).*", re.I)


def nz_source(table: Table, options: ReadOptions) -> Source:
    rest = [i for i in table.without_index if not _EDGE.fullmatch(table.name(i))]
    if len(rest) < 2:
        raise ValueError("it needs a column of z, at the middle of any bins, and one of n(z)")
    redshift = next((i for i in rest if _REDSHIFT.fullmatch(table.name(i))), rest[0])
    rest.remove(redshift)
    if options.column is None and len(rest) > 1:
        raise ValueError(f"it has several columns: pass --column with one of {table.choices()}")
    chosen = rest[0] if options.column is None else table.index_of(options.column)
    z, n = finite_array("z", table.columns[redshift]), finite_array("n(z)", table.columns[chosen])
    step = -1 if z[0] > z[-1] else 1
    if len(n) != len(z) or (step * np.diff(z) <= 0).any() or n.sum() <= 0:
        raise ValueError("its z must be in order with no repeats, each with its n(z), not all zero")
    return Source((z[::step], n[::step]), False, f"n(z), with mean z = {z @ n / n.sum():.3g}")
