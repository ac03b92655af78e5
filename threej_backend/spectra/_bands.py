"""Narrow bands of multipoles, in which spectra are compared with the maps and fitted to them.

A field's own pseudo-spectra are held at [component, band], over those of white noise of unit power.
"""

import functools
from collections.abc import Sequence

import numpy as np

from .._support.arrays import Array, Floats
from ..coupling.bins import bin_weights
from ..covariance.noise import Noise
from ..sphere.masks import pixel_sum
from ._couplings import Couplings
from ._plan import Pair, Plan
from ._tracers import Tracer, Window

_LEAST_MODES, _USUAL_WIDTH = 3, 20
#: In standard deviations.
_PLAINLY = 3.3
#: A difference below this share of the power changes no error bar by much.
_NEGLIGIBLE = 0.015
#: The masks are transformed only as far as lmax needs. Above it, aliasing may add this share.
_ALIASED = 0.1
_STEPS = 30


class Bands:
    def __init__(self, plan: Plan, reach: int) -> None:
        windows = dict.fromkeys(tracer.window for tracer in plan.tracers)
        #: The share of the sky that counts, for the number of modes.
        self.shares = {window: _sky_share(window) for window in windows}
        least, edges = _LEAST_MODES / min(self.shares.values()), [0, 2]
        while edges[-1] <= reach:
            low = edges[-1]
            edges.append(max(int(np.sqrt(low**2 + least)) + 1, low + min(low // 5, _USUAL_WIDTH)))
        self.edges = np.array([*edges[: max(len(edges) - 2, 2)], reach + 1])
        self._modes, self._l = np.diff(self.edges**2), np.arange(plan.limit + 1)
        by_modes = bin_weights(self.edges).multiply(2 * np.arange(reach + 1) + 1)
        self._weights = by_modes.multiply(1 / by_modes.sum(axis=1)[:, None]).tocsr()
        self._centres = np.log(self._weights @ self._l[: reach + 1] + 0.5)
        self._couplings = Couplings(self._weights, plan.lmax)
        self._doubt = _ALIASED * (self.edges[:-1] > plan.lmax)
        self._white, self._rows = map(functools.cache, (self._white_power, self._own_rows))

    def binned(self, tracer: Tracer, spin: int, pseudo: Floats) -> Floats:
        return pseudo @ self._weights.T / self._white(tracer, spin)

    def coupled(self, tracer: Tracer, spin: int, sky: Floats) -> Floats:
        """From [component, l]."""
        return np.einsum("xbyl,yl->xb", self._rows(tracer, spin), sky)

    def noise(self, tracer: Tracer, spin: int, noises: Sequence[Noise]) -> Floats:
        total = sum(self._own_noise(tracer, spin, noise) for noise in noises)
        return total / self._white(tracer, spin)

    def whole_sum(self, tracer: Tracer, spin: int) -> Floats:
        """Σ (2l+1) C̃_l over the bands, for each multipole of the sky."""
        weights = self._white(tracer, spin) * self._modes
        return np.einsum("xb,xbyl->l", weights, self._rows(tracer, spin)) / len(weights)

    def leakage(
        self, tracer: Tracer, spin: int, sky: Floats, noise: Floats
    ) -> tuple[Floats, Floats]:
        """The share of a band's power that came from far brighter multipoles, and its variance.

        Such power lies along the mask's edges, so at worst it has one free mode for each order m.
        """
        rows, reach = self._rows(tracer, spin), self.edges[-1]
        total = np.maximum(self.coupled(tracer, spin, sky) + noise, 1e-300)
        own = np.maximum(total, np.maximum.reduceat(sky[:, :reach], self.edges[:-1], axis=1))
        brighter = (sky - 2 * own[:, :, None, None]).clip(0)
        shares = (rows * brighter).sum(axis=2) / total[:, :, None]
        by_order = np.cumsum((shares / (2 * self._l + 1))[..., ::-1], axis=-1)
        return shares.sum(axis=-1), 2 * (by_order**2).sum(axis=-1)

    def offsets(
        self, tracer: Tracer, measured: Floats, expected: Floats, allowed: Floats | float
    ) -> Array:
        """For each component, 1 if the maps plainly hold more, and else −1 if they hold less."""
        allowed = allowed + self._doubt * expected
        excess = np.sign(measured - expected) * (np.abs(measured - expected) - allowed).clip(0)
        excess /= np.maximum(np.maximum(measured, expected), 1e-300)
        modes = self._modes * self.shares[tracer.window] * (self.edges[:-1] > 0)
        octaves = np.log2(self.edges[-1] / self.edges[1:]).astype(int)
        groups = np.vstack([octaves == np.unique(octaves)[:, None], octaves >= 0]) * modes
        counts = groups.sum(axis=1).clip(1)
        means = excess @ groups.T / counts
        plain = np.maximum(_PLAINLY * np.sqrt(2 / counts), _NEGLIGIBLE)
        return np.where((means > plain).any(axis=1), 1, -1 * (means < -plain).any(axis=1))

    def white_level(
        self, tracer: Tracer, measured: Floats, expected: Floats, allowed: Floats | float
    ) -> float | None:
        """Of the white noise that explains the difference, if any does."""
        modes, level, total = self._modes * self.shares[tracer.window], 0.0, measured
        for _ in range(3):
            sizes = np.maximum(total, 1e-100 + 1e-30 * total.max()) / max(total.max(), 1e-100)
            weights = (self.edges[:-1] > 0) / (
                sizes**2 / modes + (allowed / (4 * total.max() or 1)) ** 2
            )
            level = max(np.average(measured - expected, weights=weights), 0.0)
            total = expected + level
        return None if self.offsets(tracer, measured, total, allowed).any() else float(level)

    def fit(
        self, tracer: Tracer, spin: int, excess: Floats, total: Floats, beams: Floats | float = 1.0
    ) -> Floats:
        """A smooth, positive [component, l] whose pseudo-spectra are this `excess`."""
        weights = self._modes / np.maximum(total, 1e-30 * np.abs(total).max() + 1e-300)
        # Cutting off the negative bands would bias the rest, so they are taken from those nearby.
        sums = np.cumsum(np.pad(excess * weights, ((0, 0), (1, 0))), axis=1)
        lowest_after = np.minimum.accumulate(sums[:, ::-1], axis=1)[:, ::-1]
        target = np.diff(np.maximum.accumulate(sums, axis=1) + lowest_after).clip(0) / 2 / weights
        sky = self._spread(target + 1e-9 * target.mean(axis=1)[:, None], spin)
        for _ in range(_STEPS):
            coupled = self.coupled(tracer, spin, sky * beams)
            sky *= self._spread(
                (target / np.where(coupled > 0, coupled, np.inf)).clip(0.1, 10), spin
            )
        # The square of a measured power is too large by 2/modes on average.
        modes = self._modes * self.shares[tracer.window]
        return sky * self._spread(np.sqrt(modes / (modes + 2))[None], spin)

    def fit_cross(
        self,
        pair: Pair,
        spins: tuple[int, int],
        pseudo: dict[str, Floats],
        sky: dict[str, Floats],
        largest: dict[str, Floats],
    ) -> dict[str, Floats]:
        """Those in `largest`, which has what each would be if its two sides were the same."""
        rows = self._couplings.rows(pair[0].window, pair[1].window, spins) if largest else {}
        for _, name in ((step, name) for step in range(3) for name in largest):
            coupled = sum(rows[name, each] @ sky[each] for each in sky if (name, each) in rows)
            response = rows[name, name] @ largest[name]
            step = (self._weights @ pseudo[name] - coupled) / np.where(
                response > 0, response, np.inf
            )
            change = largest[name] * np.interp(np.log(self._l + 0.5), self._centres[1:], step[1:])
            sky = sky | {name: (sky[name] + change).clip(-largest[name], largest[name])}
        return {name: sky[name] for name in largest}

    def _spread(self, values: Floats, spin: int) -> Floats:
        """To each l, as power laws between the bands. The monopole and the dipole stand apart."""
        logs = np.log(np.maximum(values, 1e-300))
        centres, at = self._centres[1:], np.log(self._l + 0.5)
        spread = np.array([np.interp(at, centres, each[1:]) for each in logs])
        spread[:, :2] = logs[:, :1]
        return np.exp(spread) * (self._l >= spin) * values.any(axis=1, keepdims=True)

    def _white_power(self, tracer: Tracer, spin: int) -> Floats:
        unit = tracer.window.unit_variance()
        power = self._own_noise(tracer, spin, Noise(unit, unit))
        return np.where(power > 0, power, power.max())

    def _own_noise(self, tracer: Tracer, spin: int, noise: Noise) -> Floats:
        by_name = self._couplings.noise(tracer, spin, noise)
        return np.array([by_name[x + x] for x in tracer.letters(spin)])

    def _own_rows(self, tracer: Tracer, spin: int) -> Floats:
        """[component, band, component, l]"""
        rows = self._couplings.rows(tracer.window, tracer.window, (spin, spin))
        letters = tracer.letters(spin)
        stacked = np.array([[rows[x + x, y + y] for y in letters] for x in letters])
        return stacked.swapaxes(1, 2) / self._white(tracer, spin)[:, :, None, None]


def _sky_share(window: Window) -> float:
    squares = np.square(np.asarray(window.mask) / np.abs(window.mask).max(), dtype=float)
    second, fourth = (pixel_sum(window.mask, each) for each in (squares, squares**2))
    return second**2 / fourth / (4 * np.pi)
