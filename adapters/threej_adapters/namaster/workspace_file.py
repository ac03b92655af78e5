"""NaMaster's FITS format for an `NmtWorkspace`."""

from typing import Any

import numpy as np
from astropy.io import fits

from ..arrays import Array
from .bins import Bins
from .coupling import compress
from .fits import reading, write_extensions, write_square, writing
from .lu import Factors

MASTER, FKP = 0, 1
_SIZES = ("lmax", "lmax_fields", "lmax_mask", "is_teb", "ncls")


def write_workspace(state: Any, path: str) -> None:
    keys = {name.upper(): getattr(state, name) for name in (*_SIZES, "norm_type")}
    side = state.ncls * (state.lmax + 1) if state.coupling else 1
    rows = state.coupling.matrix_rows() if state.coupling else [np.zeros((1, 1))]
    extensions = [
        _table("BEAMS", L=np.arange(len(state.beam_prod)), BEAMS=state.beam_prod),
        _table("PCL_MASKS", L=np.arange(len(state.pcl_masks)), PCL_MASKS=state.pcl_masks),
        _bins_table(state.bins),
        fits.ImageHDU(state.factors.lu.copy(), name="MCM_BINNED"),
        fits.ImageHDU(state.factors.order.astype(np.int32), name="MCM_PERM"),
    ]
    with writing(path) as stream:
        write_square(stream, "WSP_PRIMARY", side, rows, **keys)
        write_extensions(stream, extensions)


def read_workspace(path: str, unbinned: bool) -> tuple[dict[str, Any], Factors]:
    """The fields of a `WorkspaceState`, and its factorised matrix."""
    with reading(path) as hdus:
        primary = hdus["WSP_PRIMARY"]
        sizes = {name: int(primary.header[name.upper()]) for name in _SIZES}
        size, ncls = sizes["lmax"] + 1, sizes["ncls"]
        factors = Factors(hdus["MCM_BINNED"].data.astype(float), hdus["MCM_PERM"].data.astype(int))
        norm_type = primary.header.get("NORM_TYPE", MASTER)
        fields = dict(
            **sizes,
            norm_type=norm_type,
            w2=float(factors.lu[0, 0]) if norm_type == FKP else 0.0,
            beam_prod=hdus["BEAMS"].data.field(1).astype(float),
            pcl_masks=hdus["PCL_MASKS"].data.field(1).astype(float),
            bins=_read_bins(hdus),
            coupling=compress(primary.section, size, ncls) if unbinned else None,
        )
    return fields, factors


def _table(name: str, **columns: Array) -> Any:
    return fits.BinTableHDU.from_columns(
        [
            fits.Column(title, "1D" if values.dtype.kind == "f" else "1J", array=values)
            for title, values in columns.items()
        ],
        name=name,
    )


def _bins_table(bins: Bins) -> Any:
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


def _read_bins(hdus: Any) -> Bins:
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
