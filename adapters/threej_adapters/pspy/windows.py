"""Spectra of windows, with each different window or product transformed once."""

from typing import Any

import numpy as np

from threej_backend import cache

from .._common.arrays import Array, Floats, require_finite


class WindowSpectra:
    """Windows are pspy's `so_map`, or their alms."""

    def __init__(self, niter: int = 0, lmax: int = 0) -> None:
        self._niter, self._lmax = niter, lmax
        #: Every window that was passed, and its label: the index of the first that is equal.
        self._seen: list[tuple[Any, int]] = []
        self._alms: dict[tuple[int, ...], Array] = {}
        self._spectra: dict[tuple[tuple[int, ...], ...], Floats] = {}

    def cross(self, first: list[Any], second: list[Any]) -> Floats:
        """(2l+1) W_l between two windows, or between two products of two."""
        import healpy

        keys = self._key(first), self._key(second)
        if keys not in self._spectra:
            wl = healpy.alm2cl(self._alm(keys[0]), self._alm(keys[1]))
            require_finite("a window", wl, "set its unobserved pixels to zero")
            self._spectra[keys] = self._spectra[keys[::-1]] = wl * (2 * np.arange(len(wl)) + 1)
        return self._spectra[keys]

    def _key(self, factors: list[Any]) -> tuple[int, ...]:
        labels = [self._label(window) for window in factors]
        # pspy multiplies in the first factor's precision, so only equal types commute.
        commute = len({_values(window).dtype for window in factors}) == 1
        return tuple(sorted(labels) if commute else labels)

    def _label(self, window: Any) -> int:
        for seen, label in self._seen:
            if seen is window:
                return label
        equal = (label for seen, label in self._seen if _are_equal(seen, window))
        self._seen.append((window, next(equal, len(self._seen))))
        return self._seen[-1][1]

    def _alm(self, key: tuple[int, ...]) -> Array:
        from pspy import sph_tools

        window, *others = (self._seen[label][0] for label in key)
        if not hasattr(window, "pixel"):
            return window
        if key not in self._alms:
            for other in others:
                window = window.copy()
                window.data *= other.data
            # The host's transform and ours differ in their last bits.
            method = window.pixel, sph_tools.map2alm.__module__
            self._alms[key] = cache.fetch(
                cache.key(window.data, *method, int(self._niter), int(self._lmax)),
                lambda: sph_tools.map2alm(window, niter=self._niter, lmax=self._lmax),
            )
        return self._alms[key]


def _values(window: Any) -> Array:
    return window.data if hasattr(window, "pixel") else np.asarray(window)


def _are_equal(first: Any, second: Any) -> bool:
    one, other = _values(first), _values(second)
    grids = [each.wcs.to_header_string() if hasattr(each, "wcs") else "" for each in (one, other)]
    return one.dtype == other.dtype and grids[0] == grids[1] and np.array_equal(one, other)
