"""A table that is written by rows and read by columns, and that moves to disk as it grows."""

import os
import tempfile
import weakref

import numpy as np
from numpy.typing import DTypeLike

from ..._support.arrays import Array

_HELD_BYTES = 100 << 20


class Spool:
    def __init__(self, dtype: DTypeLike, folder: str | os.PathLike[str] | None) -> None:
        self._dtype, self._width, self.rows = np.dtype(dtype), 0, 0
        self._folder = os.fspath(folder or tempfile.gettempdir())
        if not os.path.isdir(self._folder):
            raise ValueError(f"there is no folder {self._folder} for scratch files")
        self._file = tempfile.SpooledTemporaryFile(_HELD_BYTES, dir=self._folder)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, row: Array) -> None:
        self._file.seek(0, os.SEEK_END)
        try:
            self._file.write(np.ascontiguousarray(row, self._dtype).reshape(-1).data)
        except OSError as error:
            cause = f"{error.strerror}: choose another folder with scratch= or TMPDIR"
            raise OSError(error.errno, cause, self._folder) from None
        self._width, self.rows = row.size, self.rows + 1

    def columns(self, start: int, stop: int) -> Array:
        # A memory map would count every page that it touched against the process.
        table, size = np.empty((self.rows, stop - start), self._dtype), self._dtype.itemsize
        for index, row in enumerate(table):
            self._file.seek((index * self._width + start) * size)
            row[:] = np.frombuffer(self._file.read(row.nbytes), self._dtype)
        return table
