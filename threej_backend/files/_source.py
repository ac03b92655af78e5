"""What an input file holds, and the options that settle what it leaves open."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from .._support.checks import one_of, whole_number
from .._support.foreign import Map
from .._support.notices import warn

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

    #: Or ``"map"``, for T, Q and U in place of a mask, or theory, beam, noise or nz.
    input_type: str | None = None
    order: str | None = None
    key: str | None = None
    column: str | None = None
    missing: str | None = None
    nside: int | None = None
    unobserved: float | None = None
    skip_rows: int | None = None
    coordinates: str | None = None
    u_sign: str | None = None
    unit: str | None = None
    scale: float | None = None
    weighting: str | None = None
    names: str | None = None


#: Those of a mask or its spectrum.
OPTION_NAMES = (*dict.fromkeys([*CHOICES, *PER_MASK]), *(f"other_{name}" for name in PER_MASK))
#: The role of a file that is read from Python, whose advice names arguments and not flags.
PYTHON = "python"


def checked_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `OPTION_NAMES` that are set, as plain values."""
    return {
        name: _checked(name, given[name]) for name in OPTION_NAMES if given.get(name) is not None
    }


def read_options(sort: str | None, given: Mapping[str, Any], prefix: str = "") -> ReadOptions:
    """Those of the file whose flags have `prefix`. Two of them have none, and serve all files."""
    own = {name: given.get(prefix + name) for name in ReadOptions._fields}
    own |= {"input_type": None} | {name: given.get(name) for name in ("coordinates", "missing")}
    return ReadOptions(**own | checked_options(own))._replace(input_type=sort)


def options_of_pair(given: Mapping[str, Any]) -> tuple[ReadOptions, ReadOptions]:
    checked = checked_options(given)
    first = ReadOptions(**{name: checked.get(name) for name in ReadOptions._fields})
    twins = {name: checked[f"other_{name}"] for name in PER_MASK if f"other_{name}" in checked}
    return first, first._replace(**twins)


def for_the(role: str, message: object) -> str:
    """Reword advice for a file whose flags have a prefix, as in --other-key."""
    if role == PYTHON:
        text = str(message).replace("--theory-is", "--weighting").replace("-rows", "_rows")
        text = re.sub(r"--(weighting|missing|names) (\w+(,[\w.]+)*)", r'\1="\2"', text)
        return re.sub(r"(?<=\s)--([a-z_]+)(?: (?=\d))?", r"\1=", text)
    flags = "|".join([*PER_MASK, "u_sign", "unit", "scale", "names"]).replace("_", "-")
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
    unit: str = ""


def check_units(units: Mapping[str, str]) -> None:
    """Warn if the maps that state a unit differ in it."""
    stated = {name: unit for name, unit in units.items() if unit}
    plain = (re.sub(r"cmb|[\W_]", "", unit.lower()) for unit in stated.values())
    if len({re.sub("micro|mu|µ|μ", "u", unit) for unit in plain}) > 1:
        warn(
            f"{', '.join(f'{name} is in {unit}' for name, unit in stated.items())}, and nothing is "
            "converted: pass --unit to say what a map is in, with --scale to multiply it"
        )


def check_frames(sources: Mapping[str, Source]) -> None:
    frames = {source.coordinates: name for name, source in sources.items() if source.coordinates}
    if len(frames) > 1:
        (first, one), (second, other), *_ = frames.items()
        raise ValueError(
            f"{one} is in {first} coordinates and {other} in {second}: rotate one of them, or if a "
            "header is wrong, pass --coordinates with the system of both"
        )
