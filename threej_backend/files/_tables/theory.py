"""A theory's spectra, from the tables of CAMB, CLASS, HEALPix and Planck."""

import re

import numpy as np

from ..._support.arrays import Array, Floats
from ..._support.checks import finite_array
from ..._support.notices import warn
from .._source import ReadOptions, Source
from .cards import Cards
from .spectrum import from_zero, multipole_column
from .table import Table, is_whole

#: In place of a weighting: leave the numbers as they are, with a warning, if they may be D_l.
AS_SAVED = "as saved"
_NAME = re.compile(r"(?:([CD])E?LL?)?([TEB])X?([TEB])")
_HEALPIX = {"TEMPERATURE": "TT", "GRADIENT": "EE", "CURL": "BB", "GT": "TE", "CT": "TB", "CG": "EB"}
#: The first spectra of a table with no heading, and how many it may have: CAMB's lensed or total
#: and its scalar ones, then CLASS's, Planck's and a single one.
_LAYOUTS = {
    "TT EE BB TE": (4, 7),
    "TT EE TE": (3, 5),
    "TT EE TE BB": (4, 6, 7),
    "TT TE EE BB": (4, 5),
    "TT": (1,),
}


def theory_source(table: Table, options: ReadOptions) -> Source:
    names = _plain_names(table, options.names)
    multipoles = multipole_column(table._replace(names=names), None)
    # A flat or a rising spectrum can pass for l.
    if multipoles == 0 and (_NAME.fullmatch(names[0]) if names else not is_whole(table.columns[0])):
        multipoles = None
    if table.without(multipoles).is_unnamed and not options.names:
        names = _names_by_layout(table, multipoles)
    matches = {i: match for i, name in enumerate(names) if (match := _NAME.fullmatch(name))}
    columns = {match[2] + match[3]: table.columns[i] for i, match in matches.items()}
    if not 0 < len(columns) == len(matches):
        raise ValueError("its columns need one name each, such as: l TT EE BB TE. Pass --names")
    starts_at_zero = not any(each[:2].any() for each in columns.values())
    if multipoles is None and not (starts_at_zero or "TEMPERATURE" in table.names or options.names):
        raise ValueError("it has no column of l: add one, or if it starts at l = 0, pass --names")
    weighting = _weighting({match[1] for match in matches.values()}, table.cards, options.weighting)
    if options.scale is None and "DIMENSIONLESS" in table.cards.text("PREAMBLE"):
        warn("it is dimensionless: pass --scale 7.42835e12 for maps in μK, or --scale 1 for ΔT/T")
    l = None if multipoles is None else table.columns[multipoles]
    spectra = {
        name: finite_array(name, _spectrum(l, values, weighting, options))
        for name, values in columns.items()
    }
    return Source(spectra, False, f"{', '.join(spectra)}, as {weighting[0].upper()}_l")


def _plain_names(table: Table, given: str | None) -> list[str]:
    """In capitals, without punctuation, units or the numbers that CLASS puts before them."""
    names = given.replace(",", " ").split() if given else table.names
    if given and len(names) != len(table.columns):
        raise ValueError(f"it has {len(table.columns)} columns, and {len(names)} names are given")
    # D_TT is a spectrum, and dTT an error.
    names = [re.sub(r"^([CD])_(?=[TEB]{2})", r"\1l", name) for name in names]
    names = [re.sub(r"^\d+:|[\[(].*|[\W_]", "", name.upper()) for name in names]
    if table.cards.text("CREATOR") == "HEALPY" and names[4:] == ["CT", "CG"]:
        if np.any(table.columns[4:]):
            warn("C-T and C-G are read as EB and TB, as healpy orders them: if not, pass --names")
        names[4:] = "CG", "CT"
    if len(names) <= 2:  # A lone spectrum needs no letters.
        names = [re.sub(r"^([CD]E?LL?)$", r"\1TT", name) for name in names]
    return [f"CL{_HEALPIX[name]}" if name in _HEALPIX else name for name in names]


def _names_by_layout(table: Table, multipoles: int | None) -> list[str]:
    """Auto-spectra are not negative, and TE² ≤ TT · EE."""
    columns, possible = table.without(multipoles).columns, []
    for layout, counts in _LAYOUTS.items():
        named = {name: each[2:] for name, each in zip(layout.split(), columns, strict=False)}
        autos = (each for name, each in named.items() if name != "TE")
        if len(columns) not in counts or any((each < 0).any() for each in autos):
            continue
        if "TE" not in named or (named["TE"] ** 2 <= 1.01 * named["TT"] * named["EE"]).all():
            possible.append(layout)
    if not possible:
        raise ValueError("no heading or known layout fits its columns: pass --names l,TT,EE,...")
    if len(possible) > 1:
        warn(f"it is read as {possible[0]}, but could be {possible[1]}: pass --names l,TT,EE,...")
    names = possible[0].split()
    return names if multipoles is None else [*names[:multipoles], "L", *names[multipoles:]]


def _spectrum(l: Array | None, values: Array, weighting: str, options: ReadOptions) -> Floats:
    """The monopole and the dipole may be left out, or be what dividing by l left of them."""
    l = np.arange(len(values)) if l is None else l
    absent = np.flatnonzero(np.arange(2) < l.min())
    cl = from_zero(np.r_[absent, l], np.r_[0.0 * absent, values], options.missing)
    cl[:2] = np.nan_to_num(cl[:2], posinf=0, neginf=0)
    if weighting == "dl":
        l = np.arange(1, len(cl))
        cl = np.r_[0, 2 * np.pi * cl[1:] / (l * (l + 1))]
    return cl if options.scale is None else cl * options.scale


def _weighting(letters: set[str], cards: Cards, given: str | None) -> str:
    """`letters` are the C or D before the spectra's names."""
    is_from_class = "[L(L+1)/2PI] C_L" in cards.text("PREAMBLE")
    stated = "dl" if is_from_class or letters == {"D"} else "cl" if letters == {"C"} else None
    advice = "pass --theory-is cl for C_l, or --theory-is dl for l(l+1)C_l/2π, as in CAMB's files"
    if given == AS_SAVED:
        if stated != "cl" and not is_from_class:
            warn(f"it {'holds' if stated else 'may hold'} D_l, and is not converted: {advice}")
        return "dl" if is_from_class else "cl"
    if not (weighting := given or stated):
        raise ValueError(f"it does not say what it holds: {advice}")
    if stated not in (None, weighting):
        warn(f"it is read with --theory-is {weighting}, but its heading says {stated}")
    return weighting
