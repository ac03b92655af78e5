"""healsparse files, through the healsparse library."""

from pathlib import Path

import numpy as np

from .._support.optional import require
from .cards import Cards
from .healpix import ring_source
from .moc import spread, target_depth
from .source import ReadOptions, Source
from .table import array_table
from .weights import as_weights

_FINEST_DEFAULT = 8192


def read_healsparse(path: Path, cards: Cards, options: ReadOptions) -> Source:
    if options.order == "ring":
        raise ValueError("a healsparse map is NESTED, and --order says ring")
    sparse = require("healsparse", "A healsparse file", "healsparse").HealSparseMap.read(str(path))
    if sparse.is_wide_mask_map:
        raise ValueError(
            "it is a healsparse wide mask, whose bits are flags and not weights: "
            "save the bits that you want as a boolean map"
        )
    nside, pixels = int(sparse.nside_sparse), sparse.valid_pixels
    nested = np.zeros(12 * 4 ** target_depth(nside, options, _FINEST_DEFAULT))
    if len(pixels):
        values = sparse.get_values_pix(pixels)
        if sparse.is_rec_array:
            fields = array_table(values)
            values = fields.columns[fields.only_column(options.column)]
        weights = as_weights(values, cards.markers, options.unobserved)
        spread(nested, pixels, weights.astype(float), nside.bit_length() - 1)
    return ring_source(nested, "a healsparse map", "nested", cards, options)
