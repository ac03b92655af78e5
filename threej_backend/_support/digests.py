"""Digests of large arrays, at nearly the speed of memory. They find accidents, not forgeries."""

import hashlib

import numpy as np

from .arrays import Array, blocks

_WORDS = 1024
_WEIGHTS = np.frombuffer(hashlib.shake_128(b"threej").digest(8 * _WORDS), "<u8") | np.uint64(1)
_CACHED_RUNS = 32


class Digest:
    """SHA-256 of the weighted sum of each run of 1,024 words, which is four times as fast.

    Each word has its high half folded onto its low one, and a random odd weight. So a change to one
    word always changes its sum, and a change to several does so but for a chance of 2⁻³² or less.
    Files hold these digests, so the method must not change.
    """

    def __init__(self) -> None:
        self._sums, self._rest = hashlib.sha256(), b""

    def update(self, values: Array) -> None:
        """The result does not depend on how the bytes are divided among calls."""
        data = np.ascontiguousarray(values).reshape(-1).view(np.uint8)
        run = 8 * _WORDS
        first = min(-len(self._rest) % run, len(data))
        self._rest += data[:first].tobytes()
        if len(self._rest) == run:
            self._add(np.frombuffer(self._rest, np.uint8))
            self._rest = b""
        stop = len(data) - (len(data) - first) % run
        for start in range(first, stop, run * _CACHED_RUNS):
            self._add(data[start : min(start + run * _CACHED_RUNS, stop)])
        self._rest += data[stop:].tobytes()

    def text(self) -> str:
        return hashlib.sha256(self._sums.digest() + self._rest).hexdigest()[:32]

    def _add(self, data: Array) -> None:
        words = data.view("<u8").reshape(-1, _WORDS)
        folded = words >> np.uint64(32)
        folded ^= words
        self._sums.update(np.einsum("ij,j->i", folded, _WEIGHTS).astype("<u8").tobytes())


def describe(*values: object) -> str:
    """A digest of plain values, and of arrays with their shapes, types, masks and CAR grids."""
    words = []
    for each in values:
        if not isinstance(each, np.ndarray):
            words.append(repr(each))
            continue
        digest = Digest()
        for block in blocks(np.asarray(each)):
            digest.update(block)
        if np.ma.is_masked(each):
            digest.update(np.packbits(np.ma.getmaskarray(each)))
        words.append(f"{each.shape}{each.dtype.str}{_grid(each)}{digest.text()}")
    return hashlib.sha256(";".join(words).encode()).hexdigest()


def _grid(values: Array) -> str:
    if not hasattr(values, "wcs"):
        return ""
    wcs = values.wcs.wcs  # Its header would round the numbers.
    matrix = wcs.cd if wcs.has_cd() else wcs.get_pc() * wcs.cdelt[:, None]
    return f"{list(wcs.ctype)}{wcs.crval.tolist()}{wcs.crpix.tolist()}{matrix.tolist()}"
