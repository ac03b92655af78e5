"""`NmtCovarianceWorkspace` for the version after 3.0.1, whose tables say which terms there are."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from threej_backend import Factorisation

from ..._common import settings
from ..._common.arrays import Floats, require_finite
from ..._common.seams import served
from .. import host as stock
from ..bins import Bins
from ..kernels import Held, Kernels
from ..toeplitz import requested
from ..transforms import of_masks
from ..workspace.fields import components
from .assembly import checked_spectra, follow_odd_fault
from .state import PAIRINGS, compute_kernels, families_for
from .symmetric_terms import BinnedTerms, add_unbinned

_NAMES = {"00": "00", "02": "0s", "22P": "pp", "22M": "mm"}
#: What the odd term lacks, for signal (S) or shot noise (N) in each of the two pairs.
_CORRECTIONS = {"SS": -1 / 4, "SN": -1 / 2, "NS": -1 / 2, "NN": -1.0}


class _Matrices(Mapping[str, Any]):
    """One pairing's kernels, as the host's dictionary of them. Each is made when it is read."""

    def __init__(self, kernels: dict[str, Kernels]) -> None:
        self.kernels = kernels

    def __getitem__(self, name: str) -> Floats | None:
        if name not in _NAMES.values():
            raise KeyError(name)
        return self.kernels[name].contract()[0] if name in self.kernels else None

    def __iter__(self) -> Iterator[str]:
        return iter(_NAMES.values())

    def __len__(self) -> int:
        return len(_NAMES)


class NmtCovarianceWorkspace(stock.CovarianceWorkspace):
    """See ``pymaster.NmtCovarianceWorkspace``. This one keeps mask spectra in place of kernels."""

    @served("pymaster.NmtCovarianceWorkspace.gaussian_covariance")
    def gaussian_covariance(
        self, cla1b1: Any, cla1b2: Any, cla2b1: Any, cla2b2: Any, wa: Any, wb: Any = None,
        coupled: bool = False,
    ) -> Floats:  # fmt: skip
        cls, wb = (cla1b1, cla1b2, cla2b1, cla2b2), wa if wb is None else wb
        a1, a2, b1, b2 = map(components, self._idxh.spins)
        if (
            [(each.ncls, each.lmax) for each in (wa, wb)]
            != [(a1 * a2, self.lmax), (b1 * b2, self.lmax)]
            or list(map(len, cls)) != [a1 * b1, a1 * b2, a2 * b1, a2 * b2]
            or any(len(cl[0]) != self.lmax + 1 for cl in cls)
        ):  # The host has the error for each.
            return super().gaussian_covariance(*cls, wa, wb, coupled)
        structs = [] if coupled else [wa.bins.bin, wb.bins.bin]
        spectra = checked_spectra(cls, self.lmax, structs)
        sizes = [self.lmax + 1 if coupled else each.nbands for each in (wa, wb)]
        covariance = np.zeros((sizes[0], wa.ncls, sizes[1], wb.ncls))
        binned = None if coupled else BinnedTerms(*(Bins.from_struct(s).average() for s in structs))
        for kernels, f, g, entries in self._terms(spectra):
            sums = binned(kernels, f, g) if binned else kernels.contract()[0]
            for row, column, i, j, factor in entries:
                if binned:
                    covariance[:, row, :, column] += factor * sums[i, :, j]
                else:
                    add_unbinned(covariance[:, row, :, column], sums, factor * f[i], g[j])
        matrix = covariance.reshape(sizes[0] * wa.ncls, -1)
        for workspace in () if coupled else (wa, wb):
            matrix = np.ascontiguousarray(Factorisation(workspace.mcm_binned).solve(matrix).T)
        return matrix

    @served("pymaster.NmtCovarianceWorkspace.from_fields")
    def _compute_coupling_coefficients(self, fla1: Any, fla2: Any, flb1: Any, flb2: Any) -> None:
        with of_masks():
            super()._compute_coupling_coefficients(fla1, fla2, flb1, flb2)

    def _get_covariance_xis(self, *, pcl_1122: Any = None, pcl_1221: Any = None) -> list[_Matrices]:
        given = zip(PAIRINGS, (pcl_1122, pcl_1221), strict=True)
        spectra = {pairing: wl for pairing, wl in given if wl is not None}
        for wl in spectra.values():
            require_finite("a field's mask", wl, "set its unobserved pixels to zero")
        toeplitz = requested(self.l_toeplitz, self.l_exact, self.dl_band)
        kernels = compute_kernels(
            spectra, lambda pairing: families_for(self._idxh.spins, pairing), self.lmax, toeplitz
        )
        return [
            _Matrices({_NAMES[key[0]]: kernels[key] for key in kernels if key[1] == pairing})
            for pairing in PAIRINGS
        ]

    def _terms(self, spectra: list[Floats]) -> Iterator[tuple[Kernels, Floats, Floats, Any]]:
        """Each kernel, two sets of spectra, and the (row, column, f, g, factor) that it adds to."""
        a1b1, a1b2, a2b1, a2b2 = spectra
        white = np.ones((1, self.lmax + 1))
        for term, (index, pairing) in itertools.product(_CORRECTIONS, enumerate(PAIRINGS)):
            if term != "SS" and not getattr(self, f"has_{term}")[index]:
                continue
            signals = zip(term, ((a1b1, a2b2), (a1b2, a2b1))[index], strict=True)
            f, g = (white if letter == "N" else signal for letter, signal in signals)
            entries = defaultdict(list)
            for row, columns in enumerate(getattr(self._idxh, f"info_{term}_{pairing}")):
                for column, info in enumerate(columns):
                    for (i, j), sign, name in _entries(term, info):
                        factor = _CORRECTIONS[term] if name == "mm" and settings.exact else 1.0
                        if f[i].any() and g[j].any():
                            entries[name].append((row, column, i, j, sign * factor))
            if "mm" in entries and not settings.exact:
                follow_odd_fault()
            matrices = getattr(self, f"xi{term}")[index]
            for name in entries:
                is_ours = isinstance(matrices, _Matrices)
                yield (
                    matrices.kernels[name] if is_ours else Held([matrices[name]]),
                    f,
                    g,
                    entries[name],
                )


def _entries(term: str, info: Any) -> Iterator[tuple[tuple[int, int], int, str]]:
    """The host's tables leave out the index of a white spectrum."""
    if term == "NN":
        info = [[(0, 0)] * (info[1] is not None), *([each] for each in info)]
    for indices, sign, name in zip(*info, strict=False):
        yield {"SN": (indices, 0), "NS": (0, indices)}.get(term, indices), sign, name
