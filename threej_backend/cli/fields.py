"""The maps of ``threej-backend spectra``: the flags of each, and the `Field` that they describe."""

import argparse
import contextlib
from pathlib import Path
from typing import Any

from ..covariance.noise import Noise
from ..files._source import PER_MASK, Source, check_frames, check_units, read_options
from ..spectra.field import Field
from ..sphere._grids.pixels import healpix_nside
from ..sphere.pixel_windows import pixel_window
from . import options

#: The values of one map's flags.
Settings = dict[str, Any]

_SWITCH: dict[str, Any] = {"nargs": 0, "const": True}
_FLAGS: dict[str, dict[str, Any]] = {
    "name": {"help": "for plots and files; default: the file's"},
    "mask": {"metavar": "FILE", "help": "the weight of each of the map's pixels; required"},
    "beam": {"metavar": "FILE", "help": "b_l, for all or for T and polarisation; or none"},
    "pixel_window": _SWITCH | {"help": "multiply the beam by HEALPix's pixel window"},
    "purify_e": _SWITCH | {"help": "keep B out of E"},
    "purify_b": _SWITCH | {"help": "keep E out of B"},
    "remove_dipole": _SWITCH | {"help": "take the monopole and dipole off T"},
    "variance_t": {"metavar": "V", "help": "of the noise in T's pixels, after --scale; or a map"},
    "variance_p": {"metavar": "V", "help": "the same, for Q and for U"},
    "noise_spectrum": {"metavar": "FILE", "help": "the noise's spectrum over that of white noise"},
    "nz": {"metavar": "FILE", "help": "columns of z and n(z), for a SACC tracer"},
    "frequency": {"type": float, "metavar": "GHZ", "help": "for a SACC tracer"},
    "u_sign": {"choices": ("cosmo", "iau"), "help": "the file's; iau negates U, or shear's e2"},
    "scale": {"type": float, "metavar": "X", "help": "multiply the map, as by 1e6 from K to uK"},
    "unit": {"help": "of the map, after any --scale; default: the header's"},
    **{name: options.reading_flag(name) for name in PER_MASK},
}
_PER_TABLE = ("key", "column", "skip_rows")
#: What the file of each flag holds, and the flags for reading it, which take that one as a prefix.
_FILES = {
    "map": ("map", ()),
    "mask": ("mask", PER_MASK),
    "variance_t": ("map", (*PER_MASK, "scale")),
    "variance_p": ("map", (*PER_MASK, "scale")),
    "beam": ("beam", _PER_TABLE),
    "noise_spectrum": ("noise", _PER_TABLE),
    "nz": ("nz", _PER_TABLE),
}
_PREFIXED = {
    f"{file}_{name}": _FLAGS[name] | {"help": argparse.SUPPRESS}
    for file, (_, names) in _FILES.items()
    for name in names
}
#: These say what a map is, so a second one does not take them from the first.
_ITS_OWN = ("name", "unit", "nz", "frequency")
_ABOUT = """Each has a twin for the second map, as in --other-mask. After --field they are for that
field, and before the first for all. The flags for reading also serve a map's other files, with a
prefix, as in --mask-column, --beam-column or --variance-t-column."""


class _StartField(argparse.Action):
    def __call__(self, parser: Any, flags: Any, values: Any, flag: str | None = None) -> None:
        if len(values) < 2:
            raise argparse.ArgumentError(self, "needs a name and then a map")
        earlier: Settings = next((each for each in flags.fields if each["name"] == values[0]), {})
        flags.fields = [*flags.fields, earlier | {"name": values[0], "maps": values[1:]}]


class _ForLastField(argparse.Action):
    def __call__(self, parser: Any, flags: Any, values: Any, flag: str | None = None) -> None:
        settings = flags.fields[-1] if flags.fields else vars(flags)
        settings[self.dest] = self.const or values


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("map", nargs="?", help="T, or Q and U, or T, Q and U: HEALPix or CAR")
    parser.add_argument("other", nargs="?", help="a second map, for their cross-spectra alone")
    parser.add_argument(
        "--field",
        action=_StartField,
        dest="fields",
        default=[],
        nargs="+",
        metavar=("NAME MAP", "MAP"),
        help="one of many fields; several maps, or a repeated name, are its splits",
    )
    flag: Any = parser.add_argument_group("for each map", _ABOUT).add_argument
    for name, how in (_FLAGS | _PREFIXED).items():
        flag(options.flag_of(name), action=_ForLastField, **how)
        twin = how | {"help": argparse.SUPPRESS}
        flag(options.flag_of(f"other_{name}"), action=_ForLastField, **twin)


def settings_of(flags: argparse.Namespace) -> list[Settings]:
    """Of each map, however the command names it."""
    given = {name: value for name, value in vars(flags).items() if value is not None}
    shared = {name: given.get(name) for name in [*_FLAGS, *_PREFIXED, "coordinates", "missing"]}
    twins = {name: given[f"other_{name}"] for name in shared if f"other_{name}" in given}
    if bool(flags.map) == bool(flags.fields):
        raise ValueError("give one map, or two, or else each with --field NAME MAP")
    named = (name for each in [given, *flags.fields] for name in each)
    if not flags.other and (twin := next((n for n in named if n.startswith("other_")), None)):
        raise ValueError(f"{options.flag_of(twin)} needs a second map, and is not for --field")
    maps = [shared | each | {"map": path} for each in flags.fields for path in each["maps"]]
    if flags.map:
        maps = [shared | {"map": flags.map}]
    if flags.other:
        # Neither sharing one of these nor leaving it out is a safe guess.
        for name, plain in ("beam", "none for either"), ("scale", "neither"):
            if (name in given) != (name in twins):
                raise ValueError(
                    f"two maps have two {name}s: give --{name} and --other-{name}, or {plain}"
                )
        other = shared | dict.fromkeys(_ITS_OWN) | twins | {"map": flags.other}
        maps += [other] * (other != maps[0])
    for each in maps:
        each["name"] = each["name"] or Path(each["map"]).name
        if not each["mask"]:
            raise ValueError(f"{each['name']} needs a --mask")
    return maps


def files_of(maps: list[Settings]) -> list[str]:
    return [each[file] for each in maps for file in _FILES]


def read_fields(maps: list[Settings], flags: argparse.Namespace) -> list[Field]:
    read = options.reader(flags)
    sources: list[dict[str, Source]] = [{} for _ in maps]
    for index, each in enumerate(maps):
        for file in (file for file in _FILES if _is_file(each, file)):
            prefix = "" if file == "map" else f"{file}_"
            role = options.flag_of("other_" * bool(flags.other and index) + prefix).strip("-")
            how = read_options(_FILES[file][0], each, prefix)
            sources[index][file] = read(each[file], how, role)
    pairs = list(zip(maps, sources, strict=True))
    check_frames({each[file]: found[file] for each, found in pairs for file in found})
    unsettled = [(each, found["map"].unit) for each, found in pairs if not each["unit"]]
    check_units({f"{each['map']} {each['column'] or ''}".strip(): unit for each, unit in unsettled})
    return [_field(each, found, is_alone=len(maps) == 1) for each, found in pairs]


def _is_file(settings: Settings, file: str) -> bool:
    if file.startswith("variance"):
        with contextlib.suppress(TypeError, ValueError):
            float(settings[file])
            return False
    return file in ("map", "mask") or settings[file] not in (None, "none")


def _field(settings: Settings, sources: dict[str, Source], is_alone: bool) -> Field:
    found = {file: source.values for file, source in sources.items()}
    # A switch may be meant for the other maps. With none, Field refuses it and gives the cause.
    has_t, has_p = is_alone or len(found["map"]) != 2, is_alone or len(found["map"]) > 1
    beam = found.get("beam", settings["beam"] and 1)
    return Field(
        found["map"],
        found["mask"],
        beam=_with_pixel_window(found) if settings["pixel_window"] else beam,
        noise=_noise(settings, found),
        purify_e=settings["purify_e"] and has_p,
        purify_b=settings["purify_b"] and has_p,
        remove_dipole=settings["remove_dipole"] and has_t,
        name=settings["name"],
        unit=sources["map"].unit,
        nz=found.get("nz"),
        frequency=settings["frequency"],
    )


def _with_pixel_window(found: dict[str, Any]) -> dict[str, Any]:
    if not (nside := healpix_nside(found["map"].shape[1:])):
        raise ValueError("--pixel-window is for HEALPix: a CAR map needs pixell's unapply_window")
    beams = {}
    for part, spin in ("T", 0), ("P", 2):
        window = pixel_window(nside, 4 * nside, spin=spin)
        beam = found["beam"][part] if "beam" in found else None
        beams[part] = window if beam is None else beam[: len(window)] * window[: len(beam)]
    return beams


def _noise(settings: Settings, found: dict[str, Any]) -> Noise | None:
    variances = {}
    for part in "tp":
        file, scale = f"variance_{part}", settings[f"variance_{part}_scale"]
        if file in found:
            if len(found[file]) > 1:
                raise ValueError(f"{settings[file]}: pick one map with --variance-{part}-column")
            if settings["scale"] not in (None, 1, -1) and scale is None:
                raise ValueError(
                    f"{settings['name']} is scaled, and its variance in {settings[file]} is not: "
                    f"pass --variance-{part}-scale {settings['scale'] ** 2:.12g} if that is in the "
                    "map's first units squared, or else 1"
                )
            variances[part] = found[file][0]
        elif settings[file] not in (None, "none"):
            variances[part] = float(settings[file]) * (1 if scale is None else scale)
    if "noise_spectrum" in found and not variances:
        raise ValueError("--noise-spectrum gives only a shape: pass --variance-t or --variance-p")
    return Noise(**variances, spectrum=found.get("noise_spectrum")) if variances else None
