"""A result, in the plain form that is written and drawn."""

from typing import Any, NamedTuple

from .._support.arrays import Array, Floats


class Result(NamedTuple):
    #: One for each kind.
    matrices: Array
    wl: Floats
    #: The options that made it, as a file's metadata has them. A tolerance has set `l_cut`.
    options: dict[str, Any]
