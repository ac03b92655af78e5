"""healsparse files, through the healsparse library."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.arrays import Floats, Integers
from ..._support.notices import MaskWarning, warn
from ..._support.optional import require
from .._source import ReadOptions, Source
from .._tables.cards import Cards
from .._tables.table import array_table
from .healpix import ring_source
from .moc import spread, target_depth
from .weights import as_weights

_FINEST_DEFAULT = 8192
# A small file can stand for billions of pixels, so it is read and unpacked in parts.
_PIXELS_PER_READ = 1 << 22
_PIXELS_AT_ONCE = 1 << 19


def read_healsparse(path: Path, cards: Cards, options: ReadOptions) -> Source:
    if options.order == "ring":
        raise ValueError("a healsparse map is NESTED, and --order says ring")
    healsparse = require("healsparse", "A healsparse file", "healsparse")
    coverage = healsparse.HealSparseCoverage.read(str(path))
    nside, per_block = int(coverage.nside_sparse), int(coverage.nfine_per_cov)
    nested = np.zeros(12 * 4 ** target_depth(nside, options, _FINEST_DEFAULT))
    covered, step = np.flatnonzero(coverage.coverage_mask), 1 + _PIXELS_PER_READ // per_block
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MaskWarning)
        for some in (covered[at : at + step] for at in range(0, len(covered), step)):
            sparse = healsparse.HealSparseMap.read(str(path), pixels=some.tolist())
            for at in range(0, len(some) * per_block, _PIXELS_AT_ONCE):
                places = np.arange(at, min(at + _PIXELS_AT_ONCE, len(some) * per_block))
                pixels = some[places // per_block] * per_block + places % per_block
                pixels = pixels[sparse.get_values_pix(pixels, valid_mask=True)]
                if len(pixels):
                    weights = _weights(sparse, pixels, cards, options)
                    spread(nested, pixels, weights, nside.bit_length() - 1)
    for warning in [each for each in caught if each.category is MaskWarning][:1]:
        warn(str(warning.message))  # Every part would say the same.
    return ring_source(nested, "a healsparse map", "nested", cards, options)


def _weights(sparse: Any, pixels: Integers, cards: Cards, options: ReadOptions) -> Floats:
    if sparse.is_wide_mask_map:
        raise ValueError(
            "it is a healsparse wide mask, whose bits are flags and not weights: "
            "save the bits that you want as a boolean map"
        )
    values = sparse.get_values_pix(pixels)
    if sparse.is_rec_array:
        fields = array_table(values)
        values = fields.columns[fields.only_column(options.column)]
    return as_weights(values, cards.markers, options.unobserved).astype(float)
