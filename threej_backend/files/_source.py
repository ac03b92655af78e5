"""What an input file holds, and the options that settle what it leaves open."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .._support.checks import one_of, whole_number
from .._support.foreign import Map

CHOICES = {
    "input_type": ("mask", "spectrum"),
    "order": ("ring", "nested"),
    "missing": ("zero", "interpolate"),
    "coordinates": ("equatorial", "galactic", "ecliptic"),
}
#: These have a twin such as `other_key`, for the second mask of a pair.
PER_MASK = ("order", "key", "column", "nside", "unobserved", "skip_rows")


class ReadOptions(NamedTuple):
    """Each is the command line's flag of the same name."""

    #: Or ``"map"``, for T, Q and U in place of a mask.
    input_type: str | None = None
    order: str | None = None
    key: str | None = None
    column: str | None = None
    missing: str | None = None
    nside: int | None = None
    unobserved: float | None = None
    skip_rows: int | None = None
    coordinates: str | None = None


OPTION_NAMES = (*ReadOptions._fields, *(f"other_{name}" for name in PER_MASK))


def checked_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `OPTION_NAMES` that are set, as plain values."""
    return {
        name: _checked(name, given[name]) for name in OPTION_NAMES if given.get(name) is not None
    }


def options_of_pair(checked: Mapping[str, Any]) -> tuple[ReadOptions, ReadOptions]:
    first = ReadOptions(**{name: checked.get(name) for name in ReadOptions._fields})
    twins = {name: checked[f"other_{name}"] for name in PER_MASK if f"other_{name}" in checked}
    return first, first._replace(**twins)


def for_the(role: str, message: object) -> str:
    """Reword advice for a file whose flags have a prefix, as in --other-key."""
    flags = "|".join(name.replace("_", "-") for name in PER_MASK)
    return re.sub(rf"(?<=\s)--({flags})\b", rf"--{role}-\1", str(message)) if role else str(message)


def _checked(name: str, value: Any) -> Any:
    own = name.removeprefix("other_")
    if own in CHOICES:
        return one_of(name, value, CHOICES[own])
    if own in ("nside", "skip_rows"):
        return whole_number(name, value, minimum=int(own == "nside"))
    try:
        return float(value) if own == "unobserved" else str(value)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a number or nan, not {value!r}") from None


class Source(NamedTuple):
    #: A checked mask in RING order, or W_l from l = 0.
    values: Map
    is_mask: bool
    #: What was read, for the user to check.
    summary: str = ""
    coordinates: str | None = None


def check_pair(sources: Sequence[Source]) -> None:
    if len(sources) == 1:
        return
    if not all(source.is_mask for source in sources):
        raise ValueError("a pair of inputs must be two masks, and one is a spectrum")
    check_frames(dict(zip(("the first mask", "the second"), sources, strict=True)))


def check_frames(sources: Mapping[str, Source]) -> None:
    frames = {source.coordinates: name for name, source in sources.items() if source.coordinates}
    if len(frames) > 1:
        (first, one), (second, other), *_ = frames.items()
        raise ValueError(
            f"{one} is in {first} coordinates and {other} in {second}: rotate one of them, or if a "
            "header is wrong, pass --coordinates with the system of both"
        )
