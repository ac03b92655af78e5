"""The seam between methods and sinks: a method fills a tile, and a sink takes it."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from ...._support.arrays import Floats
from ...._support.foreign import Kernel
from ..plan import Strip
from ..request import Job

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


class Receiver(Protocol):
    """A named tuple. Tiles in different panels may reach it at once, and in any order."""

    @property
    def key(self) -> str:
        """Equal for receivers whose fields have the same types."""

    @property
    def take(self) -> Kernel:
        """The kernel (receiver, *tile)."""


class Sink(Protocol):
    def open(self, job: Job, strip: Strip) -> Any:
        """Return the `Receiver` of the strip's tiles."""

    def close(self, job: Job, strip: Strip, receiver: Any) -> Callable[[], None] | None:
        """Finish a strip. A step that is returned is run alone, in the order of the plan."""
