"""``threej-backend matrix``: the coupling matrices of one mask or spectrum."""

import argparse
import os
import sys
import time
from pathlib import Path

from .._support.checks import whole_number
from .._support.progress import ProgressBar
from ..batch.recipe import Recipe
from ..files.inputs import read_source
from ..files.outputs import check_output, write_result
from ..files.plot import check_plot, write_plot
from . import options

HELP = "compute the coupling matrices of a mask or of its spectrum"

# Work that is over sooner than this needs no bar, and a transform this small no notice.
_PROGRESS_DELAY = 1.5
_LARGE_MASK = 1_000_000


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, help="a HEALPix or CAR mask, or a mask spectrum")
    parser.add_argument("-o", "--output", type=Path, required=True, help=".npy, .npz or .fits")
    parser.add_argument("--other", type=Path, help="a second mask, for a cross-spectrum")
    parser.add_argument(
        "--plot", nargs="?", const="", metavar="FILE", help="draw them, by default to OUTPUT's .png"
    )
    options.add_shared_flags(parser)


def run(flags: argparse.Namespace) -> int:
    started = time.monotonic()
    recipe = Recipe(flags.lmax, options.kinds(flags), **options.recipe_options(flags))
    if flags.threads is not None:
        whole_number("--threads", flags.threads, minimum=1)
    inputs = [path for path in (flags.input, flags.other) if path]
    plot = _check_outputs(flags, inputs)
    if recipe.device != "cpu":
        recipe.check_device()

    sources = [read_source(path, options.read_options(flags)) for path in inputs]
    if sources[0].is_mask and sources[0].values.size > _LARGE_MASK and not flags.quiet:
        print(f"transforming {sources[0].values.size:,} pixels", file=sys.stderr, flush=True)
    wl = recipe.spectrum(sources, flags.threads)
    del sources
    progress = False if flags.quiet else ProgressBar(delay=_PROGRESS_DELAY)
    try:
        result = recipe.compute(wl, flags.threads, progress)
    except MemoryError as error:
        size = str(error).partition(":")[0]
        raise MemoryError(f"{size}: pass --dtype float32 or --bins, or fewer kinds") from None

    write_result(flags.output, result, [path.name for path in inputs])
    if plot:
        write_plot(plot, result, " × ".join(path.name for path in inputs))
    if not flags.quiet:
        l_cut = result.options["l_cut"]
        last = len(wl) - 1 if l_cut is None else min(len(wl) - 1, l_cut)
        side = result.matrices.shape[-1]
        print(
            f"wrote {flags.output}{f' and {plot}' if plot else ''}: {' '.join(recipe.labels)}, "
            f"{side} x {side}, from W_l up to l = {last}, in {time.monotonic() - started:.1f} s"
        )
    return 0


def _check_outputs(flags: argparse.Namespace, inputs: list[Path]) -> Path | None:
    check_output(flags.output)
    plot = None if flags.plot is None else Path(flags.plot or flags.output.with_suffix(".png"))
    if plot:
        check_plot(plot)
    kept = [path for path in (*inputs, flags.bins) if path and os.path.exists(path)]
    for output in filter(None, (flags.output, plot)):
        if output.exists() and any(map(output.samefile, kept)):
            raise ValueError(f"{output} is also an input, and would be overwritten")
    return plot
