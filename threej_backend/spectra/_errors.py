"""The covariance of bandpowers, by the method that suits the fields."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._support.arrays import Array, Floats
from .._support.notices import warn
from .._support.progress import Report
from ..coupling.binned import binned_kernel
from ..coupling.decoupling import CovarianceWarning
from ..covariance._analytic.parts import NAMES
from ..covariance.analytic import gaussian_covariance
from ..covariance.from_pipeline import exact_covariance
from ..covariance.noise import Noise
from ..sphere.masks import mask_band_limit
from ..sphere.transforms import alm_to_map
from ._measuring import Estimator, Side
from ._model import Model

METHODS = ("auto", "analytic", "skies")
#: Past this share of a bin's BB, power from E spoils the analytic form.
_MOST_LEAK = 0.2
#: Pixels × lmax × transforms, for which the skies take about a minute on two cores.
_MOST_WORK = 1.2e9


class Errors:
    def __init__(self, sides: list[Side], estimator: Estimator, model: Model) -> None:
        from scipy.linalg import block_diag

        self._sides, self._estimator, self._model = sides, estimator, model
        self._settings, self._is_pure = sides[0].settings, any(any(s.purity) for s in sides)
        self._decoupling = block_diag(*(master.inverse for master in estimator.masters))
        self._fields = [split for side in sides for split in side.splits]
        #: The side and the letter of each of the model's components.
        self._channels = [f"{k}{x}" for k, side in enumerate(sides) for x in side.components]
        # Well below the band limit, iterations change a covariance by far less than its error.
        is_resolved = 3 * self._settings.lmax <= 2 * (mask_band_limit(sides[0].mask) + 1)
        self._iterations = 0 if is_resolved and not self._is_pure else self._settings.iterations

    def suitable_method(self) -> str:
        if self._sides[0].purity != self._sides[-1].purity:
            return "skies"
        if not (self._is_pure or self._leaks()):
            return "analytic"
        transforms = (1 + 2 * self._iterations) * (2.5 if self._is_pure else 1) * len(self._fields)
        if self._sides[0].mask.size * self._settings.lmax * transforms < _MOST_WORK:
            return "skies"
        cause = "good to about 6% for a smooth mask" if self._is_pure else "up to a third too small"
        warn(
            f"the variances of BB are analytic, and {cause}. Simulated skies give exact ones, but "
            "are slow at this size: choose with covariance='skies' or 'analytic' (--covariance)",
            CovarianceWarning,
        )
        return "analytic"

    def analytic(self, report: Report) -> tuple[Floats, str]:
        """The covariance at [spectrum and bin, spectrum and bin], and what to say of it."""
        (sky, noise), splits = self._model, len(self._sides[0].splits)
        if self._sides[0].purity != self._sides[-1].purity:
            raise ValueError("the analytic form needs both fields purified alike: use 'skies'")
        stated = [
            [each.noise for each in side.splits if each.noise] or None for side in self._sides
        ]
        coupled = self._coupled(sky if noise is None else sky + noise / splits, stated, report)
        if noise is not None:  # The splits' auto-spectra are left out.
            coupled += self._coupled(noise / splits, stated, False) / (splits - 1)
        covariance = (
            self._decoupling @ coupled.reshape(len(self._decoupling), -1) @ self._decoupling.T
        )
        CovarianceWarning.check(covariance)
        return (
            covariance,
            f"the analytic form for {'purified' if self._is_pure else 'masked'} fields",
        )

    def from_skies(self, skies: int, seed: int, report: Report) -> tuple[Floats, str]:
        sky, noise = self._model
        cls: dict[Any, Floats] = _named(self._channels, sky)
        if noise is not None:
            for k in range(len(self._fields)):
                cls |= _named([f"noise {k}{x}" for x in self._sides[0].components], noise)
        order = list(dict.fromkeys(name for pair in cls for name in pair))
        ones = np.ones(self._sides[0].mask.shape)
        noisy = {
            f: Noise(**{k: v * ones for k, v in vars(f.noise).items() if v is not None})
            for f in self._fields
            if f.noise
        }

        def observe(alm: Array, draws: Sequence[Array]) -> Array:
            by_name, seen = dict(zip(order, np.atleast_2d(alm), strict=True)), []
            pixel_noise = dict(zip(noisy, draws, strict=True))
            for s, side in enumerate(self._sides):
                for k, field in enumerate(side.splits):
                    own = [
                        by_name[f"{s}{x}"] + by_name.get(f"noise {k}{x}", 0)
                        for x in side.components
                    ]
                    maps = _synthesis(np.array(own), side) + pixel_noise.get(field, 0)
                    seen.append(side.observe(maps, self._iterations))
            return np.vstack(seen) if len(self._sides) > 1 or len(seen) == 1 else np.array(seen)

        last = len(self._sides) - 1
        result = exact_covariance(
            observe, cls, self._estimator.weights,
            [(f"0{name[0]}", f"{last}{name[1]}") for name in self._estimator.names],
            noise=list(noisy.values()), skies=skies, seed=seed, bright_modes=skies // 2,
            fields=self._channels, splits=len(self._sides[0].splits) > 1,
            decoupling=self._decoupling, progress=report,
        )  # fmt: skip
        said = (
            f"pairs of {skies} simulated skies, with variances to {np.median(result.precision):.1%}"
        )
        return result.covariance.reshape(
            len(self._decoupling), -1
        ), f"{said} (at worst {result.precision.max():.0%})"

    def _coupled(self, sky: Floats, noise: list[Any], report: bool | Report) -> Floats:
        (a, b), spectra = (0, len(self._sides) - 1), _named(self._channels, sky)
        cls = {
            key: {
                x[1] + y[1]: cl
                for (x, y), cl in spectra.items()
                if (x[0], y[0]) == (f"{i}", f"{j}")
            }
            for key, (i, j) in {"ac": (a, a), "bd": (b, b), "ad": (a, b), "bc": (b, a)}.items()
        }
        for each in cls.values():  # Or TE would stand in for an ET that these fields do not have.
            each |= {name: 0 * sky[0, 0] for name in NAMES if name not in each}
        settings, (purify_e, purify_b) = self._settings, self._sides[0].purity
        return gaussian_covariance(
            [self._sides[k].mask for k in (a, b, a, b)], cls, settings.lmax, self._estimator.names,
            rows=self._estimator.weights, cols=self._estimator.weights, improved=True,
            noise=[noise[k] for k in (a, b, a, b)], purify_e=purify_e, purify_b=purify_b,
            iterations=settings.iterations, pixel_sum=settings.pixel_sum, threads=settings.threads,
            progress=report,
        )  # fmt: skip

    def _leaks(self) -> bool:
        (sky, noise), lmax, weights = self._model, self._settings.lmax, self._estimator.weights
        modes, wl = 2 * np.arange(lmax + 1) + 1, self._estimator.wl
        for k, side in enumerate(self._sides):
            if "B" in side.components:
                b, splits = self._channels.index(f"{k}B"), len(side.splits)
                total = sky if noise is None else sky + noise / splits
                cols = [modes * total[b - 1, b - 1], modes * total[b, b]]
                even, odd = binned_kernel(wl, lmax, ["EE", "EB"], rows=weights, cols=cols)
                own = even[:, 1] + weights @ side.noise_bias[-1, -1] / splits
                # As much as B leaks into E, the analytic form allows for.
                if (odd[:, 0] - odd[:, 1] > _MOST_LEAK * (odd[:, 0] + own)).any():
                    return True
        return False


def _named(names: list[str], matrix: Floats) -> dict[tuple[str, str], Floats]:
    pairs = itertools.product(enumerate(names), repeat=2)
    return {(one, other): matrix[i, j] for (i, one), (j, other) in pairs}


def _synthesis(alm: Array, side: Side) -> Array:
    parts = (
        alm_to_map(
            alm[rows] if spin else alm[0], side.mask, spin=spin, threads=side.settings.threads
        )
        for spin, rows in side.rows.items()
    )
    return np.concatenate([np.reshape(np.asarray(part), (-1, *side.mask.shape)) for part in parts])
