"""Harmonic coefficients, in healpy's FITS tables or in NumPy's files."""

from pathlib import Path

import numpy as np

from .._support.arrays import Array
from .._support.checks import whole_array
from .._support.foreign import HDU
from .fits import opened_fits, table_of
from .inputs import FITS, NPY, ZIP, opened


def read_alms(path: Path) -> Array | dict[str, Array]:
    """A FITS file has a table for each field, and an .npz file an array under each one's name."""
    with opened(path) as stream:
        start = stream.peek(8)
        if start.startswith(NPY):
            return np.load(stream)
        if start.startswith(ZIP):
            with np.load(stream) as archive:
                arrays = {name: each for name, each in archive.items() if each.dtype.kind == "c"}
            if not arrays:
                raise ValueError("it holds no complex array")
            return arrays if len(arrays) > 1 else arrays.popitem()[1]
        if not start.startswith(FITS):
            raise ValueError("it is not FITS, .npy or .npz")
        with opened_fits(path) as hdus:
            fields = [_field(hdu) for hdu in hdus if hdu.header.get("NAXIS")]
        if len({len(each) for each in fields}) != 1:
            raise ValueError("it holds no coefficients, or fields of unequal lmax")
        return np.array(fields)


def _field(hdu: HDU) -> Array:
    table = table_of(hdu)
    if [name.lower() for name in table.names[1:3]] != ["real", "imag"]:
        raise ValueError("it does not hold harmonic coefficients, as healpy's write_alm saves them")
    index = whole_array("its index", table.columns[0], 2**62) - 1  # It is l² + l + m + 1.
    l = np.sqrt(index).astype(np.int64)
    m, lmax = index - l * (l + 1), int(l.max())
    if m.min() < 0 or len(np.unique(index)) < len(index):
        raise ValueError("its index repeats a coefficient, or has one of negative m")
    alm = np.zeros((lmax + 1) * (lmax + 2) // 2, complex)
    alm[m * (2 * lmax + 1 - m) // 2 + l] = table.columns[1] + 1j * table.columns[2]
    return alm
