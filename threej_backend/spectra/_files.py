"""Bandpowers in .npz and SACC files. docs/formats.md describes both."""

import json
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from .._support.arrays import Floats
from .._support.atomic import replacing
from .._support.optional import require
from .._support.version import __version__
from ..files.inputs import opened

#: A `Spectra` or a `JointSpectra`, which import this module.
Result: TypeAlias = Any

#: Of one pair of fields, and of named ones.
FORMAT, _JOINT_FORMAT = 1, 2
_GALAXY_TYPES = {"00": "density_cl", "e0": "shearDensity_cl_e", "b0": "shearDensity_cl_b"}


def write_npz(path: Path, result: Result, is_joint: bool) -> None:
    arrays: dict[str, Any] = {}
    described = []
    for index, part in enumerate(result.parts.values()):
        own = {**part.bandpowers, **{f"theory_{n}": cl for n, cl in (part.theory or {}).items()}}
        if part.covariance is not None:
            own |= {f"error_{name}": errors for name, errors in part.errors.items()}
        for name, row in part.windows.items():
            for source, window in row.items():
                own[f"window_{name}_{source}"] = window
                own[f"tail_{name}_{source}"] = part.full_windows[name][source][:, window.shape[1] :]
        arrays |= {f"{index}_" * is_joint + key: values for key, values in own.items()}
        described.append({"spectra": list(part), "fields": part.fields, "about": part.about})
        described[-1]["lmax_beam"] = part.lmax_beam
    version = _JOINT_FORMAT if is_joint else FORMAT
    metadata = {"format": version, "version": __version__}
    metadata |= {"weighting": part.weighting, "method": result.method}
    metadata |= {"pairs": described} if is_joint else described[0]
    arrays |= {"ells": part.ells, "edges": part.edges, "data_vector": result.data_vector}
    arrays |= {} if result.covariance is None else {"covariance": result.covariance}
    with replacing(path) as stream:
        np.savez(stream, **arrays, format=version, metadata=json.dumps(metadata))


def read_npz(path: Path) -> tuple[dict[tuple[str, str], dict[str, Any]], Floats | None, str, bool]:
    """The arguments of each pair's `Spectra`, the covariance, its method, and if it is joint."""
    with opened(path) as stream, np.load(stream) as archive:
        stored = dict(archive)
        metadata = json.loads(str(stored.get("metadata", "{}")))
        if metadata.get("format", 0) > _JOINT_FORMAT:
            raise ValueError("a later threej-backend wrote it: upgrade to read it")
        if "spectra" not in metadata and "pairs" not in metadata:
            raise ValueError("it does not hold the bandpowers of power_spectra")
    parts, is_joint = {}, "pairs" in metadata
    for index, described in enumerate(metadata.get("pairs", [metadata])):
        prefix, fields = f"{index}_" * is_joint, tuple(described["fields"])
        own = _under(prefix, stored)
        windows = {name: _under(f"window_{name}_", own) for name in described["spectra"]}
        full_windows = {
            name: {s: np.hstack([w, own.get(f"tail_{name}_{s}", w[:, :0])]) for s, w in row.items()}
            for name, row in windows.items()
        }
        parts[fields[0], fields[-1]] = {
            "bandpowers": {name: own[name] for name in windows},
            "edges": stored["edges"],
            "weighting": metadata["weighting"],
            "windows": windows,
            "covariance": None,
            "method": metadata["method"],
            "fields": fields,
            "full_windows": full_windows,
            "lmax_beam": described.get("lmax_beam"),
            "about": tuple(described.get("about", ())),
            "theory": _under("theory_", own) or None,
        }
    return parts, stored.get("covariance"), metadata["method"], is_joint


def _under(prefix: str, arrays: Mapping[str, Floats]) -> dict[str, Floats]:
    return {
        key.removeprefix(prefix): each for key, each in arrays.items() if key.startswith(prefix)
    }


def write_sacc(path: Path, result: Result, values: list[Floats], length: int | None) -> None:
    """`values` are the bandpowers of each of the result's `labels`. Windows stop at `length`."""
    sacc, is_hdf5 = require("sacc", "A SACC file", "sacc"), path.suffix.lower() in (".hdf5", ".h5")
    if is_hdf5:
        require("h5py", "A SACC file in HDF5", "sacc")
    data, bandpowers = sacc.Sacc(), iter(values)
    for part in result.parts.values():
        # FITS holds printable ASCII only, and in HDF5 a slash would start a group.
        names = [name.encode("unicode_escape").decode("ascii") for name in part.fields]
        names = [name.replace("/", "_") if is_hdf5 else name for name in names]
        names[1:] = [name + "_2" * (name == names[0]) for name in names[1:]]
        about = part.about or [{}] * len(names)
        has_spin = [any(name[side] != "T" for name in part) for side in (0, 1)]
        is_of_galaxies = all("nz" in each for each in about) and len(part) < 5
        for name, each, spin in zip(names, about, has_spin, strict=False):
            if name not in data.tracers:
                _add_tracer(data, name, each, 2 * spin, part.edges[-1])
        for name in part:
            letters, tracers = name.lower().replace("t", "0"), [names[0], names[-1]]
            kind = f"cl_{letters}"
            if is_of_galaxies:  # As firecrown names them, with shear before density.
                tracers = tracers[:: -1 if letters in ("0e", "0b") else 1]
                letters = letters[::-1] if letters in ("0e", "0b") else letters
                kind = "galaxy_" + _GALAXY_TYPES.get(letters, f"shear_cl_{letters}")
            window = part.full_windows[name][name][:, :length]
            window = sacc.BandpowerWindow(np.arange(window.shape[1]), window.T)
            data.add_ell_cl(kind, *tracers, part.ells, next(bandpowers), window=window)
    data.metadata["weighting"] = part.weighting
    if result.covariance is not None:
        data.add_covariance(result.covariance.reshape(len(data.mean), -1))
    with tempfile.TemporaryDirectory() as folder, replacing(path) as stream:
        (data.save_hdf5 if is_hdf5 else data.save_fits)(written := f"{folder}/spectra")
        stream.write(Path(written).read_bytes())


def _add_tracer(data: Any, name: str, about: Mapping[str, Any], spin: int, size: int) -> None:
    if "nz" in about:
        quantity = "galaxy_shear" if spin else "galaxy_density"
        data.add_tracer("NZ", name, *about["nz"], quantity=quantity)
    elif "frequency" in about:  # The bandpowers have had the beam divided out.
        unit = about["unit"].encode("unicode_escape").decode("ascii") or "none"
        band_and_beam = *about["frequency"], np.arange(size), np.ones(size)
        quantity = "cmb_polarization" if spin else "cmb_temperature"
        data.add_tracer("NuMap", name, spin, *band_and_beam, quantity=quantity, map_unit=unit)
    else:
        data.add_tracer("Misc", name)
