"""``threej-backend spectra``: bandpowers with errors, from files of maps, masks and beams."""

import argparse
import functools
import itertools
import tempfile
import warnings
from pathlib import Path
from typing import Any

from .._support.atomic import replacing
from .._support.optional import require
from .._support.progress import ProgressBar
from ..coupling.bins import WEIGHTINGS
from ..covariance.from_skies import LEAST_SKIES
from ..files._source import read_options
from ..spectra._errors import METHODS
from ..spectra.field import Field
from ..spectra.measure import power_spectra
from ..spectra.result import TheoryWarning
from ..sphere.masks import mask_band_limit
from . import fields, options

HELP = "measure the bandpowers of one map or of many, with error bars"
_HDF5 = (".hdf5", ".h5")
_SACC = (".sacc", ".fits", *_HDF5)
#: The covariance is made from every pair of skies, and these have five billion.
_MOST_SKIES = 100_000


def add_flags(parser: argparse.ArgumentParser) -> None:
    fields.add_flags(parser)
    flag = parser.add_argument
    flag("-o", "--output", type=Path, required=True, help=".npz, or .sacc, .fits or .hdf5 for SACC")
    flag("--plot", nargs="?", const="", metavar="FILE", help=options.PLOT_HELP)
    flag("--bins", required=True, help=options.BINS_HELP)
    flag("--lmax", type=int, metavar="N", help="default: the last that the pixels resolve")
    flag("--weighting", choices=WEIGHTINGS, default="cl", help=options.WEIGHTING_HELP)
    flag("--leave-out", nargs=2, action="append", metavar="NAME", help="a pair of fields to skip")
    flag("--iterations", type=int, metavar="N", help="of each transform; 3 is NaMaster's default")
    flag("--pixel-sum", action="store_true", help="no iterations, which is the default")
    flag("--covariance", choices=(*METHODS, "none"), default="auto", help="how errors are made")
    flag("--skies", type=int, metavar="N", help="how many to simulate; default: enough")
    flag("--threads", type=int, metavar="N", help="default: all that this process may use")
    flag("-q", "--quiet", action="store_true", help="print only warnings and errors")
    options.add_reading_flags(parser, ["coordinates", "missing"])

    flag = (group := parser.add_argument_group("the theory, for the errors")).add_argument
    flag("--theory", metavar="FILE", help="of CAMB's, CLASS's or healpy's, or any with a heading")
    flag("--pair-theory", nargs=3, action="append", metavar=("NAME", "NAME", "FILE"), default=[])
    flag("--theory-is", choices=WEIGHTINGS, help="whether those hold C_l or l(l+1)C_l/2pi")
    flag("--theory-scale", type=float, metavar="X", help="a factor, to reach the maps' units")
    flag("--theory-names", metavar="NAMES", help="of all the columns, as in l,TT,EE,BB,TE")
    options.add_reading_flags(group, ["key", "skip_rows"], "theory")
    flag("--fiducial", action="store_true", help="take its leakage from E to B off a SACC file")


def run(flags: argparse.Namespace) -> int:
    maps = fields.settings_of(flags)
    theories = [flags.theory, *(path for *_, path in flags.pair_theory)]
    plot = options.check_outputs(flags, [*fields.files_of(maps), *theories], ".npz", *_SACC)
    names = [each["name"] for each in maps]
    _check(flags, names)
    theory = _theory(flags, names)
    made = fields.read_fields(maps, flags)
    by_name: dict[str, list[Field]] = {}
    for each in made:
        by_name.setdefault(each.name, []).append(each)
    lmax = mask_band_limit(made[0].mask) if flags.lmax is None else flags.lmax
    result = power_spectra(
        *([by_name] if flags.fields else made),
        bins=options.edges(flags.bins, lmax),
        lmax=lmax,
        theory=theory,
        leave_out=[tuple(pair) for pair in flags.leave_out or []],
        covariance=None if flags.covariance == "none" else flags.covariance,
        weighting=flags.weighting,
        skies=flags.skies,
        iterations=flags.iterations,
        pixel_sum=flags.pixel_sum,
        threads=flags.threads,
        progress=not flags.quiet and ProgressBar("spectra", options.PROGRESS_DELAY),
    )
    to_sacc = functools.partial(result.to_sacc, fiducial=theory if flags.fiducial else None)
    save = to_sacc if flags.output.suffix.lower() in _SACC else result.save
    is_whole = all(len(part.theory or ()) == len(part) for part in result.parts.values())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TheoryWarning)  # It has been given.
        if plot:  # Drawn aside, so that neither file is written unless both can be.
            with tempfile.TemporaryDirectory() as folder, replacing(plot) as stream:
                drawn = Path(folder, f"plot{plot.suffix}")
                result.plot(drawn, theory if is_whole else None)
                stream.write(drawn.read_bytes())
                stream.flush()
                save(flags.output)
        else:
            save(flags.output)
    if not flags.quiet:
        print(f"{result}\nwrote {flags.output}{f' and {plot}' if plot else ''}")
    return 0


def _check(flags: argparse.Namespace, names: list[str]) -> None:
    if (suffix := flags.output.suffix.lower()) in _SACC:
        require("sacc", "A SACC file", "sacc")
    if suffix in _HDF5:
        require("h5py", "An HDF5 file", "sacc")
    if flags.skies is not None and not LEAST_SKIES <= flags.skies <= _MOST_SKIES:
        raise ValueError(f"--skies is {flags.skies:,}: give from {LEAST_SKIES} to {_MOST_SKIES:,}")
    if flags.fiducial and not (suffix in _SACC and (flags.theory or flags.pair_theory)):
        raise ValueError("--fiducial needs a theory, and a SACC file as the output")
    if (flags.pair_theory or flags.leave_out) and not flags.fields:
        raise ValueError("--pair-theory and --leave-out need maps that are named with --field")
    for name in (name for pair in flags.pair_theory + (flags.leave_out or []) for name in pair[:2]):
        if name not in names:
            raise ValueError(f"no --field is called {name}")


def _theory(flags: argparse.Namespace, names: list[str]) -> Any:
    """One for all, or one for each pair, with --theory for the pairs that have none."""
    how = read_options("theory", vars(flags), "theory_")._replace(weighting=flags.theory_is)
    read = options.reader(flags)
    paths = {(first, second): path for first, second, path in flags.pair_theory}
    if not paths:
        return flags.theory and read(flags.theory, how, "theory").values
    for pair in itertools.combinations_with_replacement(dict.fromkeys(names), 2):
        if flags.theory and pair[::-1] not in paths:
            paths.setdefault(pair, flags.theory)
    return {pair: read(path, how, "theory").values for pair, path in paths.items()}
