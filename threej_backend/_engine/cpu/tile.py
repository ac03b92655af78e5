"""The seam between methods and sinks: a method fills a tile, and a sink takes it."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from numba.extending import overload

from ..._maths.simd import LANES, load, store
from ..._support.arrays import Floats
from ..._support.jit import helper
from ..plan import Strip
from ..request import Job
from ..sweeps import ALL, EVEN, ODD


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


class Sink(Protocol):
    def open(self, job: Job, strip: Strip) -> Any:
        """Return the named tuple that receives the strip's tiles. See `receives`."""

    def close(self, job: Job, strip: Strip, receiver: Any) -> Callable[[], None] | None:
        """Finish a strip. A step that is returned is run alone, in the order of the plan."""


_RECEIVERS: dict[type, Callable[..., None]] = {}


def receives(receiver_class: type) -> Callable[[Callable[..., None]], None]:
    """Register the function (receiver, tile) that is compiled into the methods for a sink."""
    return lambda function: _RECEIVERS.update({receiver_class: function})


def take(receiver: Any, tile: Tile) -> None:
    raise TypeError("take is for compiled kernels only")


@overload(take, jit_options={"_nrt": False, "error_model": "numpy"}, strict=False)
def _compiled_take(receiver: Any, tile: Any) -> Any:
    return _RECEIVERS[receiver.instance_class]


@helper
def deliver(receiver: Any, tile: Tile) -> None:
    """Add the plane of both parities, if the tile has one, and hand the tile over."""
    values = tile.values
    if len(values) > ALL:
        for row in range(tile.a0 - tile.top, tile.a1 - tile.top):
            even, odd, both = values[EVEN, row], values[ODD, row], values[ALL, row]
            for column in range(tile.b0 - tile.left, tile.b1 - tile.left, LANES):
                store(both, column, load(even, column) + load(odd, column))
    take(receiver, tile)
