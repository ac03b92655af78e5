"""NaMaster's FITS format for an `NmtWorkspace`."""

import itertools
from typing import Any

import numpy as np
from astropy.io import fits

from ..._common.arrays import Array
from ..bins import Bins
from ..coupling import Coupling, Part, compress
from ..host import Struct
from ..kernels import Streamed
from ..lu import Factors
from . import spectra as spectra_file
from .fits import HDU, HDUList, reading, write_extensions, write_square, writing
from .spectra import Row

MASTER, FKP = 0, 1
_PRIMARY = "WSP_PRIMARY"
_SIZES = ("lmax", "lmax_fields", "lmax_mask", "is_teb", "ncls")


def write_workspace(state: Struct, path: str, compact: bool | None = False) -> None:
    keys = {name.upper(): int(getattr(state, name)) for name in (*_SIZES, "norm_type")}
    described = state.coupling.described() if state.coupling else None
    compact = spectra_file.is_compact(compact, bool(described))
    extensions = [
        _table("BEAMS", L=np.arange(len(state.beam_prod)), BEAMS=state.beam_prod),
        _table("PCL_MASKS", L=np.arange(len(state.pcl_masks)), PCL_MASKS=state.pcl_masks),
        _bins_table(state.bins),
    ]
    with writing(path) as stream:
        if compact:
            spectra_file.write_compact_primary(stream)
            sample = ""
            extensions += [fits.ImageHDU(np.array([state.w2]), name="W2")]
        else:
            side = state.ncls * (state.lmax + 1) if state.coupling else 1
            rows = state.reuse.matrix_rows() if state.coupling else [np.zeros((1, 1))]
            sample = write_square(stream, _PRIMARY, side, rows, **keys)
            extensions += [
                fits.ImageHDU(state.factors.lu.copy(), name="MCM_BINNED"),
                fits.ImageHDU(state.factors.order.astype(np.int32), name="MCM_PERM"),
            ]
        if described:
            table = [Row(_PRIMARY, sample, *each) for each in described]
            extensions.append(spectra_file.spectra_table(table, _PRIMARY, keys))
        write_extensions(stream, extensions)


def read_workspace(path: str, unbinned: bool) -> tuple[dict[str, Any], Factors | None]:
    """The fields of a `WorkspaceState`, and its factorised matrix unless the file is compact."""
    with reading(path) as hdus:
        header = spectra_file.keys_of(hdus, _PRIMARY)
        sizes = {name: int(header[name.upper()]) for name in _SIZES}
        size, ncls = sizes["lmax"] + 1, sizes["ncls"]
        factors = coupling = None
        if hdus[0].name == spectra_file.COMPACT:
            w2 = hdus["W2"].data[0]
        else:
            lu, order = hdus["MCM_BINNED"].data.astype(float), hdus["MCM_PERM"].data.astype(int)
            factors, w2 = Factors(lu, order), lu[0, 0]
        if unbinned or not factors:
            rows = spectra_file.read_spectra(hdus)
            if rows:
                coupling = _coupling_of(rows, size, ncls)
            elif hdus[_PRIMARY].shape == (size * ncls,) * 2:
                coupling = compress(hdus[_PRIMARY].section, size, ncls)
            else:
                raise ValueError(f"its matrix has shape {hdus[_PRIMARY].shape}")
        norm_type = header.get("NORM_TYPE", MASTER)
        fields = dict(
            **sizes,
            norm_type=norm_type,
            w2=float(w2) if norm_type == FKP else 0.0,
            beam_prod=hdus["BEAMS"].data.field(1).astype(float),
            pcl_masks=hdus["PCL_MASKS"].data.field(1).astype(float),
            bins=_read_bins(hdus),
            coupling=coupling,
        )
    return fields, factors


def _coupling_of(rows: list[Row], size: int, ncls: int) -> Coupling:
    parts = []
    for _, run in itertools.groupby(rows, lambda row: row.recipe.wl.tobytes()):
        group = list(run)
        wl, _, toeplitz = group[0].recipe
        kernels = Streamed(wl, size - 1, [row.recipe.kind for row in group], toeplitz)
        parts.append(Part(kernels, np.array([row.block.reshape(ncls, ncls) for row in group])))
    return Coupling.of(parts, size - 1)


def _table(name: str, **columns: Array) -> HDU:
    return fits.BinTableHDU.from_columns(
        [
            fits.Column(title, "1D" if values.dtype.kind == "f" else "1J", array=values)
            for title, values in columns.items()
        ],
        name=name,
    )


def _bins_table(bins: Bins) -> HDU:
    """A row for each multipole, with −1 for those that are in no band."""
    unused = np.setdiff1d(np.arange(bins.ell_max + 1), bins.ells)
    order = np.argsort(np.concatenate([bins.ells, unused]), kind="stable")
    columns = (
        np.append(values, np.full(len(unused), filler))[order]
        for values, filler in zip(bins[:4], (-1, -1, 0.0, 0.0), strict=True)
    )
    names = ("BAND", "ELLS", "WEIGHTS", "F_ELL")
    table = _table("BANDPOWERS", **dict(zip(names, columns, strict=True)))
    table.header.update(N_BANDS=bins.n_bands, ELL_MAX=bins.ell_max)
    return table


def _read_bins(hdus: HDUList) -> Bins:
    if "BANDPOWERS" in hdus:
        header, table = hdus["BANDPOWERS"].header, hdus["BANDPOWERS"].data
        columns = [table.field(index)[table.field(0) >= 0] for index in range(4)]
    else:  # Early releases wrote a table for each band.
        header = hdus["BINS_SUMMARY"].header
        tables = [hdus[f"BINS_BAND_{band + 1}"].data for band in range(header["N_BANDS"])]
        columns = [np.repeat(np.arange(len(tables)), [len(table) for table in tables])]
        columns += [np.concatenate([table.field(index) for table in tables]) for index in range(3)]
    bands, ells, weights, f_ell = columns
    return Bins(
        bands.astype(int), ells.astype(int), weights.astype(float), f_ell.astype(float),
        header["ELL_MAX"],
    )  # fmt: skip
