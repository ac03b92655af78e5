"""The covariance of all the bandpowers, by the method that suits the fields."""

import itertools
from typing import Any

import numpy as np

from .._support.arrays import Array, Floats
from .._support.notices import warn
from .._support.progress import Report, part
from ..coupling.bins import bin_weights
from ..coupling.decoupling import CovarianceWarning
from ..covariance._analytic.blocks import Blocks, Measured
from ..covariance._analytic.mask_products import MaskProducts
from ..covariance._analytic.parts import COMPONENTS, Observed, Parts
from ..covariance._analytic.term_sum import TermSum
from ..covariance._skies.draws import Draws
from ..covariance._skies.layout import Sky, Wanted
from ..covariance._skies.pairing import Skies
from ..covariance._skies.statistics import covariance_and_error
from ..covariance.from_skies import skies_to_invert, warn_if_too_few
from ..covariance.noise import Noise
from ._model import Model
from ._plan import Pair, Plan
from ._tracers import Tracer

METHODS = ("auto", "analytic", "skies")
_USUAL_SKIES = 200
#: The analytic form fails past this share of a bin's power from far away, or of its variance.
_MOST_LEAK, _MOST_EXTRA_VARIANCE = 0.13, 0.15
#: On two cores: for skies where the analytic form fails, and for small maps where it is only rough.
_MOST_SECONDS, _FEW_SECONDS, _FEW_PIXELS = 60, 3, 50_000
#: With fewer modes in a bin, errors that come from the data are rough.
_FEW_MODES = 100
_LEAN_BYTES = 2e9


class Errors:
    def __init__(self, plan: Plan, model: Model, skies: int | None) -> None:
        self._plan, self._model, self._bins = plan, model, len(plan.edges) - 1
        self._spectra = [(pair, name) for pair in plan.pairs for name in plan.names(pair)]
        self._size = len(self._spectra) * self._bins
        self._skies = max(_USUAL_SKIES, skies_to_invert(self._size)) if skies is None else skies
        self._modes = np.diff(plan.edges**2) * min(model.bands.shares.values())
        self._is_pure = any(any(each.window.purity) for each in plan.tracers)

    def covariance(self, method: str, seed: int, report: Report) -> tuple[Floats, str]:
        """The square matrix, and how it was made."""
        failure, roughness = self._failure(), self._roughness()
        is_small = self._plan.tracers[0].window.mask.size <= _FEW_PIXELS
        seconds = _MOST_SECONDS if failure else _FEW_SECONDS * bool(roughness and is_small)
        if method == "skies" or (method == "auto" and self._seconds_of_skies() < seconds):
            (covariance, said), remarks = self._from_skies(seed, report), []
        else:
            if failure and method == "auto":
                warn(
                    f"the errors are analytic, and {failure}. Simulated skies give exact ones, but "
                    "are slow at this size: choose with covariance='skies' or 'analytic' "
                    "(--covariance)",
                    CovarianceWarning,
                )
            said = f"the analytic form for {'purified' if self._is_pure else 'masked'} fields"
            covariance, remarks = self._analytic(report), [failure, *roughness]
        if self._model.is_fitted and (count := np.count_nonzero(self._modes < _FEW_MODES)):
            remarks.append(f"rougher in {count} bin(s) of under {_FEW_MODES} modes")
        if self._model.is_fitted and "doubtful" in failure:
            remarks.append("rougher where most of the power has leaked in")
        if any(each.remove_dipole for each in self._plan.tracers):
            remarks.append("removing the dipole biases the first bins, the more so on a patch")
        return covariance, "; ".join([f"{said}, for {self._model.source}", *filter(None, remarks)])

    def _failure(self) -> str:
        """Where the analytic form fails, in words, or nothing."""
        plan, bands = self._plan, self._model.bands
        in_bands = np.searchsorted(bands.edges, np.arange(plan.lmax + 1), "right") - 1
        to_bins, leaks = bin_weights(plan.edges, plan.lmax), {}
        for tracer, spin, sky, noise in self._model.own_spectra():
            by_band = bands.leakage(tracer, spin, sky, noise)
            shares, variances = (each[:, in_bands] @ to_bins.T for each in by_band)
            extra = variances * np.diff(plan.edges**2) * bands.shares[tracer.window] / 2
            if plan.edges[0] < 6 and self._bins > 1:
                # A bright first bin leaks mostly within itself, which `_roughness` reports.
                power = (sky * np.arange(sky.shape[1]))[:, : plan.edges[1]].sum(axis=1)
                extra[power > power.max() / 4, 0] = 0
            badness = np.maximum(shares / _MOST_LEAK, np.sqrt(extra / _MOST_EXTRA_VARIANCE))
            for letter, each in zip(tracer.letters(spin), badness, strict=True):
                leaks[tracer, letter] = each
        firsts = {}
        for (one, other), name in self._spectra:
            first, second = leaks[one, name[0]], leaks[other, name[1]]
            is_bad = (first * second > 1) | (np.maximum(first, second) > 2)
            if is_bad.any():
                firsts[name] = plan.edges[np.argmax(is_bad)]
        if not firsts:
            return "good to about 6% for purified fields with a smooth mask" * self._is_pure
        return (
            f"those of {', '.join(firsts)} are doubtful from l = {min(firsts.values())}, since the "
            "mask brings them much of their power from other multipoles or spectra"
        )

    def _roughness(self) -> list[str]:
        """Where the analytic form is rough, in words."""
        plan, bands, found = self._plan, self._model.bands, set()
        low, high = np.searchsorted(bands.edges, [4, min(12, plan.lmax)], "right")
        for tracer, spin, sky, noise in self._model.own_spectra():
            coupled = bands.coupled(tracer, spin, sky)
            total = coupled + noise
            if plan.edges[0] < 6 and (total[:, 1:low].mean(axis=1) > 4 * total[:, high - 1]).any():
                found.add("the first two bins' variances may be 30% low")
            # Near the pixels' limit the sky's modes are aliased onto each other.
            if plan.edges[-1] > 0.9 * plan.limit and (coupled[:, -1] > 2 * noise[:, -1]).any():
                found.add("the last bins' variances may be 20% low")
        return sorted(found)

    def _seconds_of_skies(self) -> float:
        plan, count = self._plan, self._skies
        reach = np.flatnonzero(self._model.sky.any(axis=(0, 1))).max(initial=0)
        analyses = plan.lmax * (1 + 2 * (plan.iterations or 0)) * (2.5 if self._is_pure else 1)
        maps = sum(len(each.components) * len(each.beams) for each in plan.tracers)
        per_map = 1e-3 + plan.tracers[0].window.mask.size * (1e-8 + 4e-11 * (reach + analyses))
        products = len(self._spectra) * plan.lmax**2 + 3 * self._size**2
        return 1.3 * count * maps * per_map + 5e-11 * count**2 * products

    def _analytic(self, report: Report) -> Floats:
        plan, model, tracers = self._plan, self._model, self._plan.tracers
        fields, skies = [], np.zeros((len(tracers), len(tracers), 3, 3, plan.limit + 1))
        for tracer in tracers:
            beams = np.ones((len(tracer.beams), 3, plan.limit + 1))
            beams[:, [*map(COMPONENTS.index, tracer.components)]] = tracer.relative_beams()
            is_pure, noises = (False, *tracer.window.purity), model.noises[tracer]
            fields.append(
                Observed(tracer.components, noises, is_pure, beams if np.ptp(beams) else None)
            )
        places = [
            (tracers.index(each), COMPONENTS.index(letter)) for each, letter in model.channels
        ]
        for (i, (a, x)), (j, (c, w)) in itertools.product(enumerate(places), repeat=2):
            skies[a, c, x, w] = model.sky[i, j]

        products = MaskProducts(
            [tracer.window.mask for tracer in tracers],
            plan.lmax,
            threads=plan.threads,
            lmax_sky=plan.limit,
            is_lean=16 * (len(model.bands.shares) * plan.lmax) ** 2 > _LEAN_BYTES,
        )
        options: Any = {"threads": plan.threads}
        parts = Parts(fields, skies.__getitem__, products, plan.lmax, True, options)
        total = TermSum([len(self._spectra)] * 2, plan.lmax + 1, plan.weights, plan.weights)
        blocks, measured = Blocks(fields, parts, products, total), map(self._measured, plan.pairs)
        todo = list(itertools.combinations_with_replacement(measured, 2))
        for done, (rows, columns) in enumerate(todo):
            blocks.add(rows, columns)
            report(0.6 * done / len(todo))
        del blocks, parts, products
        matrix = total.total(options | {"progress": part(report, 0.6, 0.99)}).reshape(
            self._size, -1
        )
        for row in range(0, self._size, self._bins):
            matrix[row + self._bins :, row : row + self._bins] = matrix[
                row : row + self._bins, row + self._bins :
            ].T
        self._decouple_rows(self._decouple_rows(matrix).T)
        CovarianceWarning.check(matrix)
        return matrix

    def _measured(self, pair: Pair) -> Measured:
        one, other = map(self._plan.tracers.index, pair)
        places = [(k, name) for k, (owner, name) in enumerate(self._spectra) if owner == pair]
        return Measured((one, other), pair[0].split_weights(pair[1]), places)

    def _decouple_rows(self, matrix: Floats) -> Floats:
        """In place."""
        start = 0
        for block in itertools.chain(*self._plan.blocks.values()):
            rows = slice(start, start := start + len(block.inverse))
            matrix[rows] = block.inverse @ matrix[rows]
        return matrix

    def _from_skies(self, seed: int, report: Report) -> tuple[Floats, str]:
        model, plan = self._model, self._plan
        reach = max(np.flatnonzero(model.sky.any(axis=(0, 1))).max(initial=0), 2)
        names = [f"{plan.tracers.index(tracer)}{letter}" for tracer, letter in model.channels]
        pairs = itertools.product(enumerate(names), repeat=2)
        cls = {(one, other): model.sky[i, j, : reach + 1] for (i, one), (j, other) in pairs}
        noises = [
            _on_the_pixels(noise, tracer)
            for tracer in plan.tracers
            for noise in itertools.chain(*model.noises[tracer])
        ]
        draws = Draws(cls, noises, seed, self._skies // 2, plan.lmax)
        fields, wanted = self._wanted()
        held, count = None, draws.exact + self._skies
        for index in range(count):
            seen = Sky(self._observed(*draws.arguments(index))[None], fields)
            held = held or Skies(seen, wanted, None)
            held.add(f"sky {index}", seen)
            report(0.9 * index / count)
        assert held
        covariance, error = covariance_and_error(held, draws.exact, False, part(report, 0.9, 0.99))
        warn_if_too_few(self._skies, self._size)
        shares = error.diagonal() / np.where(
            covariance.diagonal() > 0, covariance.diagonal(), np.inf
        )
        precision = f"variances to {np.median(shares):.1%} (at worst {shares.max():.0%})"
        return covariance, f"pairs of {self._skies} simulated skies, with {precision}"

    def _observed(self, alm: Any, noise: Any = ()) -> Array:
        """For each field, the mean of its splits, and then each of them if there are several."""
        rows, noises, plan = iter(np.atleast_2d(alm)), iter(noise), self._plan
        seen: list[Any] = []
        for tracer in plan.tracers:
            sky, splits = np.array([next(rows) for _ in tracer.components]), []
            for maps, own in zip(tracer.sky_maps(sky), self._model.noises[tracer], strict=True):
                maps = maps + sum(np.asarray(next(noises)) for _ in own)
                splits.append(tracer.observe(maps, plan.lmax, plan.iterations))
            seen += [np.mean(splits, axis=0), *splits] if len(splits) > 1 else splits
        return np.vstack(seen)

    def _wanted(self) -> tuple[list[str], Wanted]:
        """The names of what `_observed` returns, and how their spectra make up the bandpowers."""

        def name(tracer: Tracer, split: int, letter: str) -> str:
            return f"{self._plan.tracers.index(tracer)} {split} {letter}"

        def splits(tracer: Tracer) -> range:
            return range(1 + len(tracer.beams) * (len(tracer.beams) > 1))

        terms = {}
        for row, ((one, other), xy) in enumerate(self._spectra):
            n = len(one.beams) if one is other else 1
            for k in splits(one) if one is other else [0]:
                weight = 1.0 if n == 1 else (-1 / n if k else n) / (n - 1)
                terms[name(one, k, xy[0]), name(other, k, xy[1])] = row, weight
        means = np.zeros((len(self._spectra), len(terms)))
        for column, (row, weight) in enumerate(terms.values()):
            means[row, column] = weight
        fields = [
            name(t, k, x) for t in self._plan.tracers for k in splits(t) for x in t.components
        ]
        wanted = Wanted(fields, self._plan.weights, list(terms), None)
        mixing = np.tensordot(means, wanted.mixing.reshape(len(terms), self._bins, -1), 1)
        wanted.mixing = self._decouple_rows(mixing.reshape(self._size, -1))
        return fields, wanted


def _on_the_pixels(noise: Noise, tracer: Tracer) -> Noise:
    ones = tracer.window.as_map(np.ones(tracer.window.mask.shape))
    t, p = (None if each is None else ones * each for each in (noise.t, noise.p))
    return Noise(t, p, noise.spectrum)
