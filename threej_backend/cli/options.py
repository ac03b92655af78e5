"""The flags that several commands share."""

import argparse
import itertools
import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from .._support.atomic import check_writable, remove_leftovers
from ..batch._recipe import check_size
from ..coupling._engine.request import DEVICES, METHODS
from ..coupling.bins import WEIGHTINGS
from ..coupling.kinds import Kind
from ..files._plots import check_plot
from ..files._source import CHOICES, PER_MASK, ReadOptions, Source
from ..files.inputs import read_edges, read_source

#: Work that is over in fewer seconds than this needs no bar.
PROGRESS_DELAY = 1.5
BINS_HELP = "a width (from l = 2), edges such as 2,30,100, or a file of edges"
WEIGHTING_HELP = "bin C_l (the default) or l(l+1)C_l/2pi"
PLOT_HELP = "draw them, by default to OUTPUT's .png"
_READING = {
    "input_type": ("for numbers that could be either", None),
    "order": ("of a HEALPix map that does not say; arrays default to ring", None),
    "key": ("the array of an .npz file, or the HDU of a FITS file", "NAME"),
    "column": ("the column or map to take: its name, or its number from 0", "NAME"),
    "nside": ("of a list of pixels, or at which to lay out a MOC or a healsparse map", "N"),
    "unobserved": ("a value, such as nan or -1, that marks unobserved pixels", "VALUE"),
    "coordinates": ("of all the maps, whatever their headers say", None),
    "skip_rows": ("how many lines of a text file are headings", "N"),
    "missing": ("what to do for multipoles that a spectrum skips", None),
}


def add_shared_flags(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument_group("what to compute").add_argument
    flag("--lmax", type=int, required=True, metavar="N", help="the last multipole, inclusive")
    kinds = "TT (the default), TE, EE, EB, or spins such as 1:2:odd; one or several"
    flag("--kind", nargs="+", action="extend", metavar="KIND", help=kinds)
    flag("--kernel", action="store_true", help="the symmetric kernel, without the factor (2l'+1)")
    flag("--bins", help=BINS_HELP)
    flag("--weighting", choices=WEIGHTINGS, help=WEIGHTING_HELP)
    flag("--l-cut", type=int, metavar="L", help="drop the mask spectrum above L")
    flag("--tolerance", type=float, metavar="T", help="pick --l-cut for this relative error")

    group = parser.add_argument_group("how to read an input")
    add_reading_flags(group, _READING)
    add_reading_flags(group, PER_MASK, "other")

    flag = parser.add_argument_group("how to transform a mask").add_argument
    flag("--iterations", type=int, default=3, metavar="N", help="default: 3")
    exact = "W_l to 2 lmax with no iterations: exact if the data's spectra have none either"
    flag("--pixel-sum", action="store_true", help=exact)

    flag = parser.add_argument_group("how to compute").add_argument
    flag("--method", choices=METHODS, default="auto")
    flag("--device", choices=DEVICES, default="cpu")
    flag("--threads", type=int, metavar="N", help="default: all that this process may use")
    flag("--dtype", choices=("float64", "float32"), default="float64", help="for storage only")
    flag("-q", "--quiet", action="store_true", help="print only warnings and errors")


def add_reading_flags(group: Any, names: Iterable[str], role: str = "") -> None:
    for name in names:
        whose = role.replace("other", "second mask")
        same = {"help": f"as {flag_of(name)}, for the {whose}"} if role else {}
        group.add_argument(flag_of(f"{role}_{name}"), **reading_flag(name) | same)


def reading_flag(name: str) -> dict[str, Any]:
    text, metavar = _READING[name]
    kind = {"N": int, "VALUE": float}.get(metavar or "", str)
    return {"help": text, "choices": CHOICES.get(name), "metavar": metavar, "type": kind}


def flag_of(name: str) -> str:
    return f"--{name.strip('_').replace('_', '-')}"


def recipe_options(flags: argparse.Namespace) -> tuple[list[str | Kind], dict[str, Any]]:
    """The kinds, and the other options of a `Recipe`."""
    kinds = [_kind(word.strip()) for word in ",".join(flags.kind or ["TT"]).split(",") if word]
    if flags.weighting and not flags.bins:
        raise ValueError("--weighting needs --bins")
    names = ("kernel", "l_cut", "tolerance", "iterations", "pixel_sum", "method", "device", "dtype")
    given = {name: getattr(flags, name) for name in names}
    bounds = None if flags.bins is None else edges(flags.bins, flags.lmax)
    return kinds, given | {"edges": bounds, "weighting": flags.weighting or "cl"}


def reader(flags: argparse.Namespace) -> Callable[[Any, ReadOptions, str], Source]:
    """`read_source`, which says what it read, and reads once a file that several maps share."""
    known: dict[tuple[Any, ReadOptions], Source] = {}

    def read(path: str | Path, how: ReadOptions, role: str) -> Source:
        if (path, how) not in known:
            known[path, how] = read_source(Path(path), how, role)
            if not flags.quiet:
                print(f"read {path}: {known[path, how].summary}", flush=True)
        return known[path, how]

    return read


def check_outputs(flags: argparse.Namespace, inputs: Sequence[Any], *endings: str) -> Path | None:
    """Raise before the work if one cannot be written or is an input. Return any plot's path."""
    if not flags.output.name.lower().endswith(endings):
        raise ValueError(f"{flags.output}: the output's name must end in {' or '.join(endings)}")
    if (plot := getattr(flags, "plot", None)) is not None:
        check_plot(plot := Path(plot or flags.output.with_suffix(".png")))
    kept = [path for path in [*inputs, flags.bins] if path and os.path.exists(path)]
    for output in filter(None, [flags.output, plot]):
        check_writable(output)
        if output.exists() and any(map(output.samefile, kept)):
            raise ValueError(f"{output} is also an input, and would be overwritten")
        remove_leftovers(output.resolve().parent)
    return plot


def shield_negative_values(words: Sequence[str]) -> list[str]:
    """argparse takes -2:2:all or -1e30 for a flag, but not with a space before it."""
    return [
        f" {word}"
        if re.match(r"-\d+:-?\d", word)
        or (before.endswith(("-unobserved", "-scale")) and re.match(r"-[^-]", word))
        else word
        for before, word in itertools.pairwise(["", *words])
    ]


def _kind(word: str) -> str | Kind:
    if match := re.fullmatch(r"(-?\d+):(-?\d+)(?::(\w+))?", word):
        return Kind(int(match[1]), int(match[2]), match[3] or "even")
    try:
        Kind.named(word)
    except ValueError:
        raise ValueError(
            f"--kind {word} is unknown: use TT, TE, EE, EB or spins such as 1:2:odd"
        ) from None
    return word


def edges(bins: str, lmax: int) -> list[int]:
    if bins.isdecimal():
        if not 1 <= int(bins) < lmax:
            raise ValueError(f"--bins {bins} is no width for bins from l = 2 to {lmax}")
        check_size(lmax, (lmax - 1) // int(bins), 1, "float32")
        return list(range(2, lmax + 2, int(bins)))
    if re.fullmatch(r"[\d, ]+", bins):
        return [int(edge) for edge in bins.replace(",", " ").split()]
    # A pipeline's binning file serves every lmax, so the bins past this one are dropped.
    kept = [edge for edge in read_edges(Path(bins)).tolist() if edge <= lmax + 1]
    if len(kept) < 2:
        raise ValueError(f"{bins}: none of its bins ends by lmax = {lmax}")
    return kept
