"""``threej-backend matrix``: the coupling matrices of one mask or spectrum."""

import argparse
import time
from pathlib import Path

from .._support.checks import whole_number
from .._support.progress import ProgressBar, part
from ..batch._recipe import Recipe
from ..files._plots import check_plot, write_plot
from ..files._source import options_of_pair
from ..files.inputs import read_source
from ..files.outputs import check_output, write_result
from . import options

HELP = "compute the coupling matrices of a mask or of its spectrum"


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, help="a HEALPix or CAR mask, or a mask spectrum")
    parser.add_argument("-o", "--output", type=Path, required=True, help=".npy, .npz or .fits")
    parser.add_argument("--other", type=Path, help="a second mask, for a cross-spectrum")
    parser.add_argument("--plot", nargs="?", const="", metavar="FILE", help=options.PLOT_HELP)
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

    reading = options_of_pair(options.read_options(flags))
    sources = [read_source(path, reading[i], "other" * i) for i, path in enumerate(inputs)]
    if not flags.quiet:
        for index, path in enumerate(inputs):
            print(f"read {path}: {sources[index].summary}", flush=True)

    bar = None if flags.quiet else ProgressBar("coupling", options.PROGRESS_DELAY)
    share = 0.8 * sources[0].is_mask  # A mask's transform takes most of the time.
    wl = recipe.spectrum(sources, flags.threads, part(bar, 0, share))
    del sources
    result = recipe.compute(wl, flags.threads, part(bar, share, 1))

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
    options.check_outputs([flags.output, plot], [*inputs, flags.bins])
    return plot
