"""``threej-backend spectra``: bandpowers with errors, from files of maps, a mask and a beam."""

import argparse
import functools
import re
import tempfile
import warnings
from pathlib import Path

from .._support.atomic import replacing
from .._support.optional import require
from .._support.progress import ProgressBar
from ..coupling.bins import WEIGHTINGS
from ..covariance.noise import Noise
from ..files._plots import check_plot
from ..files._source import PER_MASK, ReadOptions, Source, check_frames, checked_options
from ..files.inputs import read_source, read_theory
from ..spectra._errors import METHODS
from ..spectra.field import Field
from ..spectra.measure import power_spectra
from ..spectra.result import TheoryWarning
from ..sphere.masks import mask_band_limit
from . import options

HELP = "measure the bandpowers of a map, or of two, with error bars"
_SACC = (".sacc", ".fits")
#: The flags for reading each sort of file, by their prefix.
_READING = {
    "": (*PER_MASK, "coordinates"),
    "mask": PER_MASK,
    "beam": ("key", "column", "skip_rows"),
}


def add_flags(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument
    flag("map", type=Path, help="T, or Q and U, or T, Q and U: HEALPix or CAR")
    flag("other", type=Path, nargs="?", help="a second map, for cross-spectra")
    flag("-o", "--output", type=Path, required=True, help=".npz, or .sacc or .fits for SACC")
    flag(
        "--plot", nargs="?", const="", metavar="FILE", help="draw them, by default to OUTPUT's .png"
    )
    flag("--mask", type=Path, required=True)
    flag("--other-mask", type=Path, help="for the second map; default: the same mask")
    flag("--beam", help="a file of b_l, times the pixel window if the map has one")
    flag("--other-beam", help="for the second map: a file, or none")
    flag("--bins", required=True, help=options.BINS_HELP)
    flag("--lmax", type=int, metavar="N", help="default: the last that the pixels resolve")
    flag("--weighting", choices=WEIGHTINGS, default="cl", help=options.WEIGHTING_HELP)
    flag("--purify-e", action="store_true", help="keep B out of E")
    flag("--purify-b", action="store_true", help="keep E out of B")
    flag("--pixel-sum", action="store_true", help="no iterations: exact for a rough mask")
    flag(
        "--theory",
        type=Path,
        help="a table with columns named l, TT, EE, BB and TE, for the errors",
    )
    flag("--theory-is", choices=WEIGHTINGS, help="whether that holds C_l or l(l+1)C_l/2pi")
    flag("--variance-t", type=float, metavar="V", help="of the noise in each pixel of T")
    flag("--variance-p", type=float, metavar="V", help="the same, for Q and for U")
    flag("--covariance", choices=(*METHODS, "none"), default="auto")
    flag("--skies", type=int, default=200, metavar="N", help="for --covariance skies; default: 200")
    flag("--threads", type=int, metavar="N", help="default: all that this process may use")
    flag("-q", "--quiet", action="store_true", help="print only warnings and errors")
    group = parser.add_argument_group("how to read the maps, the masks and the beams")
    for role, names in _READING.items():
        options.add_reading_flags(group, names, role)
    options.add_reading_flags(group, ["missing"])


def run(flags: argparse.Namespace) -> int:
    plot = None if flags.plot is None else Path(flags.plot or flags.output.with_suffix(".png"))
    _check(flags, plot)
    theory = read_theory(flags.theory, weighting=flags.theory_is) if flags.theory else None
    fields = _fields(flags)
    lmax = mask_band_limit(fields[0].mask) if flags.lmax is None else flags.lmax
    result = power_spectra(
        *fields, bins=options.edges(flags.bins, lmax), lmax=lmax, theory=theory,
        covariance=None if flags.covariance == "none" else flags.covariance,
        weighting=flags.weighting,
        skies=flags.skies, pixel_sum=flags.pixel_sum, threads=flags.threads,
        progress=not flags.quiet and ProgressBar("spectra", options.PROGRESS_DELAY),
    )  # fmt: skip
    save = result.to_sacc if flags.output.suffix.lower() in _SACC else result.save
    if plot:  # Drawn aside, so that neither file is written unless both can be.
        with tempfile.TemporaryDirectory() as folder, replacing(plot) as stream:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", TheoryWarning)  # It has been given.
                result.plot(drawn := Path(folder, f"plot{plot.suffix}"), theory)
            stream.write(drawn.read_bytes())
            stream.flush()
            save(flags.output)
    else:
        save(flags.output)
    if not flags.quiet:
        print(f"{result}\nwrote {flags.output}{f' and {plot}' if plot else ''}")
    return 0


def _check(flags: argparse.Namespace, plot: Path | None) -> None:
    if flags.output.suffix.lower() in _SACC:
        require("sacc", "A SACC file", "sacc")
    elif flags.output.suffix.lower() != ".npz":
        raise ValueError(f"{flags.output}: the output's name must end in .npz, .sacc or .fits")
    if plot:
        check_plot(plot)
    names = "map", "other", "mask", "other_mask", "beam", "other_beam", "bins", "theory"
    options.check_outputs([flags.output, plot], [getattr(flags, name) for name in names])
    if not flags.other and (flags.other_mask or flags.other_beam):
        raise ValueError("--other-mask and --other-beam need a second map")
    if flags.other and bool(flags.beam) != bool(flags.other_beam):
        raise ValueError("two maps have two beams: give --beam and --other-beam, a file or none")
    if flags.theory and not flags.theory_is:
        raise ValueError("--theory needs --theory-is cl or --theory-is dl. CAMB's files hold dl")


def _fields(flags: argparse.Namespace) -> list[Field]:
    @functools.cache
    def read(path: Path, role: str) -> Source:
        given = {name: getattr(flags, f"{role}_{name}".lstrip("_")) for name in _READING[role]}
        given |= {"coordinates": flags.coordinates, "missing": flags.missing}
        sort = {"": "map", "mask": "mask", "beam": "spectrum"}[role]
        try:
            source = read_source(path, ReadOptions(sort, **checked_options(given)), role)
        except ValueError as error:
            raise ValueError(_in_a_beams_words(error) if role == "beam" else error) from None
        if not flags.quiet:
            summary = _in_a_beams_words(source.summary) if role == "beam" else source.summary
            print(f"read {path}: {summary}", flush=True)
        return source

    inputs = [(flags.map, flags.mask, flags.beam)]
    inputs += [(flags.other, flags.other_mask or flags.mask, flags.other_beam)] * bool(flags.other)
    check_frames(
        {
            str(path): read(path, role)
            for each in inputs
            for path, role in zip(each, ("", "mask"), strict=False)
        }
    )
    has_noise = flags.variance_t is not None or flags.variance_p is not None
    fields = []
    for path, mask, beam in dict.fromkeys(inputs):
        maps = read(path, "").values
        is_polarised = len(maps) > 1 or not flags.other  # A lone T is then refused, with the cause.
        field = Field(
            maps, read(mask, "mask").values, name=path.name,
            beam=beam and (1 if beam == "none" else read(Path(beam), "beam").values),
            noise=Noise(flags.variance_t, flags.variance_p) if has_noise else None,
            purify_e=flags.purify_e and is_polarised, purify_b=flags.purify_b and is_polarised,
        )  # fmt: skip
        fields.append(field)
    return fields


def _in_a_beams_words(message: object) -> str:
    text = str(message).replace(", and a mask's W_0 is its largest term", "")
    return re.sub(r"\bW_(?=[0l]\b)", "b_", text).replace(", and --input-type says spectrum", "")
