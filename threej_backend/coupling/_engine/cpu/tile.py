"""The seam between methods and sinks: a method fills a tile, and a sink takes it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...._support.arrays import Floats
from ...._support.foreign import Kernel

#: Threads may share a strip in runs of whole panels, which start at multiples of this.
PANEL_COLUMNS = 512


class Tile(NamedTuple):
    """Rows a0 ≤ a < a1 and columns b0 ≤ b < b1 of a sweep, at values[plane, a − top, b − left].

    Elements with b < a hold garbage, and those beyond the band are zero. All carry the spectrum's
    power of two. Whole vectors may be read past a1 and b1.
    """

    values: Floats
    top: int
    left: int
    a0: int
    a1: int
    b0: int
    b1: int


class Receiver(NamedTuple):
    """What a sink returns for a strip. Tiles in different panels may reach it at once."""

    #: The kernel (state, *tile). The named tuple `state` always has the same types for it.
    take: Kernel
    state: Any
    #: Finishes the strip, and returns a step that is run alone, in the order of the plan.
    close: Callable[[], Callable[[], None]] | None = None
