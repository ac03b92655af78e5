"""All that an estimator knows before it has seen a map, and the steps from maps to bandpowers."""

import itertools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._support.arrays import Array, Floats
from .._support.checks import one_of, whole_number
from .._support.notices import warn
from .._support.resources import require_memory
from ..coupling.bins import WEIGHTINGS, bin_weights, check_edges, unbin_weights
from ..coupling.decoupling import ConditionWarning, Factorisation
from ..sphere._power import quick_spectrum
from ..sphere.masks import are_apart, checked_spectrum, mask_band_limit, same_mask, warn_if_rough
from ._couplings import Couplings
from ._tracers import Tracer, Window
from .field import Field, common_mask
from .result import BiasWarning

Pair: TypeAlias = tuple[Tracer, Tracer]


class Pseudo(NamedTuple):
    """Spectra of the masked maps, by l."""

    #: For each pair and name, the mean over splits.
    spectra: dict[Pair, dict[str, Floats]]
    #: [split, component, l]: each split with itself.
    own: dict[Tracer, Floats]


class Block(NamedTuple):
    """The spectra of two spins, which are decoupled together."""

    names: list[str]
    inverse: Floats
    windows: dict[str, dict[str, Floats]]


class Plan:
    """The arguments are those of `Estimator`."""

    def __init__(
        self,
        fields: Mapping[str, Sequence[Field]],
        bins: int | ArrayLike,
        lmax: int | None,
        weighting: str,
        leave_out: Iterable[Sequence[str]],
        iterations: int | None,
        lmax_mask: int | None,
        threads: int | None,
    ) -> None:
        self.limit = mask_band_limit(next(iter(fields.values()))[0].mask)
        self.edges, self.lmax = _checked_bins(bins, lmax, self.limit)
        self.weighting, self.threads = one_of("weighting", weighting, WEIGHTINGS), threads
        self.weights = bin_weights(self.edges, self.lmax, weighting=weighting)
        self.iterations = None if iterations is None else whole_number("iterations", iterations)
        windows: list[Window] = []
        self.tracers = []
        for name, splits in fields.items():
            mask, purity = common_mask(name, splits), (splits[0].purify_e, splits[0].purify_b)
            same = [
                each for each in windows if each.purity == purity and same_mask(each.mask, mask)
            ]
            windows += [] if same else [Window(mask, purity, lmax_mask or self.lmax, threads)]
            self.tracers.append(Tracer(name, splits, (same or windows)[-1], self.lmax))
        self.pairs = self._kept_pairs(leave_out)

        reach = lmax_mask or (self.lmax if any(any(w.purity) for w in windows) else self.limit)
        couplings, made = Couplings(self.weights, self.lmax, self.iterations, reach), {}  # type: ignore[var-annotated]
        self.blocks = {
            pair: [self._block(pair, spins, couplings, made) for spins in spin_pairs(pair)]
            for pair in self.pairs
        }
        self._noise = {
            (one, other, name): bias
            for one, other in self.pairs
            if one is other and len(one.noises) == 1 and one.noises[0]
            for spin in one.rows
            for name, bias in couplings.noise(one, spin, *one.noises[0]).items()
        }
        if self.iterations is not None:
            self._warn_of_bias(windows, reach)

    def names(self, pair: Pair) -> list[str]:
        return [name for block in self.blocks[pair] for name in block.names]

    def pseudo(
        self,
        maps: Sequence[Sequence[Array]],
        pairs: Sequence[Pair],
        lmax: int,
        iterations: int | None,
    ) -> Pseudo:
        """`maps` has those of each split of each tracer."""
        means, own = {}, {}
        for tracer, splits in zip(self.tracers, maps, strict=True):
            alms = [tracer.observe(each, lmax, iterations) for each in splits]
            means[tracer] = np.mean(alms, axis=0) if len(alms) > 1 else alms[0]
            own[tracer] = [_spectra((tracer, tracer), each, each) for each in alms]
        spectra = {}
        for one, other in pairs:
            if one is other and len(own[one]) == 1:
                spectra[one, one] = own[one][0]
                continue
            spectra[one, other] = found = _spectra((one, other), means[one], means[other])
            for name in found if one is other else ():
                count, autos = len(own[one]), np.mean([each[name] for each in own[one]], axis=0)
                found[name] = (count * found[name] - autos) / (count - 1)
        diagonals = {
            tracer: np.array([[each[x + x] for x in tracer.components] for each in own[tracer]])
            for tracer in own
        }
        return Pseudo(spectra, diagonals)

    def decouple(self, pseudo: Pseudo, pair: Pair) -> dict[str, Floats]:
        binned = {
            name: self.weights @ cl[: self.lmax + 1] - self._noise.get((*pair, name), 0)
            for name, cl in pseudo.spectra[pair].items()
        }
        found: dict[str, Floats] = {}
        for names, inverse, _ in self.blocks[pair]:
            bandpowers = inverse @ np.concatenate([binned[name] for name in names])
            found.update(zip(names, bandpowers.reshape(len(names), -1), strict=True))
        return found

    def _kept_pairs(self, leave_out: Iterable[Sequence[str]]) -> list[Pair]:
        known, unwanted = [tracer.name for tracer in self.tracers], []
        for pair in leave_out:
            if isinstance(pair, str) or len(pair) != 2 or not set(pair) <= set(known):
                raise ValueError(f"leave_out holds {pair!r}, and must list pairs of {known}")
            unwanted.append(set(pair))
        every = itertools.combinations_with_replacement(self.tracers, 2)
        pairs = [(one, other) for one, other in every if {one.name, other.name} not in unwanted]
        if not pairs:
            raise ValueError("leave_out leaves no pair to measure")
        for one, other in pairs:
            if are_apart(one.window.mask, other.window.mask):
                raise ValueError(
                    f"the mask of {one.name} is empty"
                    if one is other
                    else f"the masks of {one.name} and {other.name} do not overlap, so they have "
                    "no cross-spectrum. Among many fields, put that pair in leave_out"
                )
        return pairs

    def _block(
        self, pair: Pair, spins: tuple[int, int], couplings: Couplings, made: dict[Hashable, Block]
    ) -> Block:
        (one, other), names, bins = pair, spectrum_names(pair, spins), len(self.edges) - 1
        beams = one.beam_product(other, names[0])
        if (key := (one.window, other.window, *names, beams.tobytes())) in made:
            return made[key]
        if self.edges[1] <= max(spins):
            raise ValueError("the first bin ends below l = 2, where polarisation has no power")
        size = 8 * len(names) ** 2 * bins * (3 * bins + 2 * self.limit)
        require_memory(
            size, "use wider bins", f"an estimator of {len(names)} × {bins:,} bandpowers"
        )
        coupled = np.zeros((len(names), bins, len(names), self.limit + 1))
        for (name, source), rows in couplings.rows(one.window, other.window, spins).items():
            if name in names:  # Of a field with itself, BE is EB.
                source = source if source in names else source[::-1]
                coupled[names.index(name), :, names.index(source)] += rows * beams
        spread = unbin_weights(self.edges, self.limit, weighting=self.weighting)
        side = len(names) * bins
        factors = Factorisation(
            (coupled.reshape(-1, self.limit + 1) @ spread.T).reshape(side, side)
        )
        ConditionWarning.check(factors.condition)
        solved = factors.solve(coupled.reshape(side, -1)).reshape(coupled.shape)
        windows = {
            name: {s: solved[i, :, j].copy() for j, s in enumerate(names) if solved[i, :, j].any()}
            for i, name in enumerate(names)
        }
        made[key] = Block(names, factors.inverse(), windows)
        return made[key]

    def _warn_of_bias(self, windows: list[Window], reach: int) -> None:
        assert self.iterations is not None
        biased = self.edges[:-1][3 * self.edges[1:] > 2 * (self.limit + 1) + 6]
        if len(biased):
            warn(
                f"with iterations={self.iterations}, as in NaMaster, the last {len(biased)} bins, "
                f"from l = {biased[0]} on, are biased: so near to the pixels' limit, the coupling "
                "matrix does not describe that transform. Leave iterations out, or lower lmax",
                BiasWarning,
            )
        for window in windows if reach == self.limit else ():
            wl = checked_spectrum([window.mask], reach, self.iterations, self.threads, False)
            warn_if_rough(wl, self.lmax, "no iterations")


def spin_pairs(pair: Pair) -> list[tuple[int, int]]:
    """Of a field with itself, ET is left to TE."""
    every = itertools.product(pair[0].rows, pair[1].rows)
    return [spins for spins in every if pair[0] is not pair[1] or spins[0] <= spins[1]]


def spectrum_names(pair: Pair, spins: tuple[int, int]) -> list[str]:
    names = (x + y for x in pair[0].letters(spins[0]) for y in pair[1].letters(spins[1]))
    return [name for name in names if pair[0] is not pair[1] or name != "BE"]


def _spectra(pair: Pair, one: Sequence[Array], other: Sequence[Array]) -> dict[str, Floats]:
    names = (name for spins in spin_pairs(pair) for name in spectrum_names(pair, spins))
    rows, columns = pair[0].components, pair[1].components
    return {n: quick_spectrum(one[rows.index(n[0])], other[columns.index(n[1])]) for n in names}


def _checked_bins(bins: int | ArrayLike, lmax: int | None, limit: int) -> tuple[Array, int]:
    if np.ndim(bins):
        edges = check_edges(bins)
        lmax = whole_number("lmax", edges[-1] - 1 if lmax is None else lmax, minimum=2)
    else:
        lmax = whole_number("lmax", limit if lmax is None else lmax, minimum=2)
        edges = np.arange(2, min(lmax, limit) + 2, whole_number("bins", bins, minimum=1))
    if lmax > limit or len(edges) < 2:
        cause = f"the pixels resolve l ≤ {limit}" if lmax > limit else f"the bins are {bins!r} wide"
        raise ValueError(f"lmax is {lmax}, and {cause}")
    return edges, lmax
