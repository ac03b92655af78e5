"""The cross-bandpower s_ij of every two skies, as a matrix product for each bin.

Each sky is held as real modes in order of l, so that a bin is a slice: multipole l has the 2l + 1
from l² on.
"""

import os
from collections.abc import Iterator

import numpy as np

from ..._support.arrays import Array, Floats
from ...sphere._alm import lmax_of
from .layout import Sky, Wanted
from .spool import Spool

_CHUNK_BYTES = 64 << 20


class Skies:
    def __init__(self, first: Sky, wanted: Wanted, scratch: str | os.PathLike[str] | None) -> None:
        self.wanted, self.fields, self.scratch = wanted, first.fields, scratch
        self._shape, lmax = first.alm.shape, lmax_of("a sky", first.alm)
        self._size = size = int(wanted.weights.indices.max()) + 1
        if size > lmax + 1:
            raise ValueError(f"the bins reach l = {size - 1}, and the skies stop at lmax = {lmax}")
        l = np.repeat(np.arange(size), 2 * np.arange(size) + 1)
        place = np.arange(size**2) - l**2
        m = (place + 1) // 2
        #: Where each mode is among a sky's real and imaginary parts, and what it is multiplied by.
        self._places = 2 * (m * (2 * lmax + 1 - m) // 2 + l) + (place > 0) * (1 - place % 2)
        self._norms = np.where(m > 0, np.sqrt(2), 1.0)
        self._spool = Spool(np.float32, scratch)
        #: For each sky: what each of its fields was divided by, and its own bandpowers.
        self._scales: list[Floats] = []
        self.bandpowers: list[Floats] = []

    def add(self, name: str, sky: Sky) -> None:
        if sky.alm.shape[-1] != self._shape[-1]:
            first = lmax_of("", np.empty(self._shape[-1], bool))
            raise ValueError(f"{name} has lmax {lmax_of(name, sky.alm)}, and the first has {first}")
        if sky.alm.shape != self._shape:
            raise ValueError(f"{name} has other splits or fields than the first")
        modes = np.ascontiguousarray(sky.alm, complex).view(float).take(self._places, axis=-1)
        modes *= self._norms
        l, splits, total = np.arange(self._size), len(modes), modes.sum(axis=0)
        own = []
        for x, y in self.wanted.pairs:
            products = total[x] * total[y]
            if splits > 1:
                products = (products - (modes[:, x] * modes[:, y]).sum(0)) / (splits**2 - splits)
            cl = np.add.reduceat(products, l**2) / (2 * l + 1)
            own.append(self.wanted.weights[:, : self._size] @ cl)
        self.bandpowers.append(self.wanted.mixing @ np.concatenate(own))
        # float32 is plenty for the products, once their squares cannot underflow.
        largest = np.maximum(modes.max(axis=(0, 2)), -modes.min(axis=(0, 2)))
        self._scales.append(np.where(largest > 0, largest, 1.0))
        modes /= self._scales[-1][:, None]
        self._spool.append(modes)

    def cross_bandpowers(self) -> Iterator[Floats]:
        """For each bin in turn, [pair of fields, sky, sky]."""
        (splits, fields, _), count, pairs = self._shape, self._spool.rows, self.wanted.pairs
        step = 1 + _CHUNK_BYTES // (4 * count * (splits + 1) * fields)
        scales = np.array(self._scales)
        for row in (self.wanted.weights[[b]] for b in range(self.wanted.bins)):
            l = np.arange(row.indices.min(), row.indices.max() + 1)
            weights = np.repeat(row.toarray()[0, l] / (2 * l + 1), 2 * l + 1)
            largest, sums = np.abs(weights).max(), np.zeros((len(pairs), count, count))
            for start in range(0, len(weights), step):
                self._add_products(sums, l[0] ** 2 + start, weights[start : start + step] / largest)
            for each, (x, y) in zip(sums, pairs, strict=True):
                each *= np.outer(scales[:, x], scales[:, y] * largest / max(splits**2 - splits, 1))
                each[...] = (each + each.T) / 2
            yield sums

    def _add_products(self, sums: Floats, first: int, weights: Floats) -> None:
        (splits, fields, _), pairs = self._shape, self.wanted.pairs
        roots = np.sqrt(np.abs(weights), dtype=np.float32)
        signs = np.sign(weights, dtype=np.float32)
        parts: dict[int, list[Array]] = {}
        for field in {field for pair in pairs for field in pair}:
            starts = [(split * fields + field) * self._size**2 + first for split in range(splits)]
            each = [self._spool.columns(start, start + len(weights)) for start in starts]
            for modes in each:
                modes *= roots
            # The mean over different splits is the product of their sums, less each with itself.
            parts[field] = [sum(each[1:], each[0]), *each] if splits > 1 else each
        for total, (x, y) in zip(sums, pairs, strict=True):
            for k, (left, right) in enumerate(zip(parts[x], parts[y], strict=True)):
                # BLAS takes half the time over a matrix times its own transpose.
                product = (left if signs.min() >= 0 else left * signs) @ right.T
                total += -product if k else product
