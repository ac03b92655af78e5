"""The flags that `matrix` and `batch` share."""

import argparse
import re
from pathlib import Path
from typing import Any

from .._engine.request import DEVICES, METHODS
from ..bins import WEIGHTINGS
from ..files.inputs import read_edges
from ..files.source import INPUT_TYPES, ORDERS, ReadOptions
from ..files.table import MISSING
from ..kinds import Kind


def add_shared_flags(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument_group("what to compute").add_argument
    flag("--lmax", type=int, required=True, metavar="N", help="the last multipole, inclusive")
    flag(
        "--kind", nargs="+", action="extend", metavar="KIND",
        help="TT (the default), TE, EE, EB, or spins such as 1:2:odd; one or several",
    )  # fmt: skip
    flag("--kernel", action="store_true", help="the symmetric kernel, without the factor (2l'+1)")
    flag("--bins", help="a width (from l = 2), edges such as 2,30,100, or a file of edges")
    flag("--weighting", choices=WEIGHTINGS, help="bin C_l (the default) or l(l+1)C_l/2pi")
    flag("--l-cut", type=int, metavar="L", help="drop the mask spectrum above L")
    flag("--tolerance", type=float, metavar="T", help="pick --l-cut for this relative error")

    flag = parser.add_argument_group("how to read an input").add_argument
    flag("--input-type", choices=INPUT_TYPES, help="for an array that could be either")
    flag(
        "--order", choices=ORDERS, help="of a HEALPix map that does not say; arrays default to ring"
    )
    flag("--key", help="the array of an .npz file, or the HDU of a FITS file")
    flag("--column", help="the column or map to take: its name, or its number from 0")
    flag("--missing", choices=MISSING, help="what to do for multipoles that a spectrum skips")
    flag(
        "--iterations", type=int, default=3, metavar="N", help="of a mask's transform (default: 3)"
    )

    flag = parser.add_argument_group("how to compute").add_argument
    flag("--method", choices=METHODS, default="auto")
    flag("--device", choices=DEVICES, default="cpu")
    flag("--threads", type=int, metavar="N", help="default: all that this process may use")
    flag("--dtype", choices=("float64", "float32"), default="float64", help="for storage only")
    flag("-q", "--quiet", action="store_true", help="print only warnings and errors")


def kinds(flags: argparse.Namespace) -> list[str | Kind]:
    return [_kind(word) for given in flags.kind or ["TT"] for word in given.split(",") if word]


def recipe_options(flags: argparse.Namespace) -> dict[str, Any]:
    if flags.weighting and not flags.bins:
        raise ValueError("--weighting needs --bins")
    names = ("kernel", "l_cut", "tolerance", "iterations", "method", "device", "dtype")
    edges = None if flags.bins is None else _edges(flags.bins, flags.lmax)
    return {"edges": edges, "weighting": flags.weighting or "cl"} | {
        name: getattr(flags, name) for name in names
    }


def read_options(flags: argparse.Namespace) -> ReadOptions:
    return ReadOptions(*(getattr(flags, name) for name in ReadOptions._fields))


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


def _edges(bins: str, lmax: int) -> list[int]:
    if bins.isdecimal():
        if not 1 <= int(bins) < lmax:
            raise ValueError(f"--bins {bins} is no width for bins from l = 2 to {lmax}")
        return list(range(2, lmax + 2, int(bins)))
    if re.fullmatch(r"[\d, ]+", bins):
        return [int(edge) for edge in bins.replace(",", " ").split()]
    # A pipeline's binning file serves every lmax, so the bins past this one are dropped.
    edges = [edge for edge in read_edges(Path(bins)).tolist() if edge <= lmax + 1]
    if len(edges) < 2:
        raise ValueError(f"{bins}: none of its bins ends by lmax = {lmax}")
    return edges
