"""The spectra that the errors assume the maps to have, from a theory or from the maps."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._support.arrays import Floats
from ..sphere.masks import on_pixels_of, pixel_sum
from ._measuring import Estimator, Side, pseudo_spectra
from ._theory import checked_theory


class Model(NamedTuple):
    """With beams, at [component, component, l], for the sides' components one after another."""

    sky: Floats
    #: The noise of each split, if the splits do not state theirs.
    split_noise: Floats | None


def model_of(sides: list[Side], theory: Mapping[Any, Any] | None) -> Model:
    one, split_noise = sides[0], None
    if len(one.splits) > 1 and not one.splits[0].noise:
        split_noise = _unmasked([one], [[one.autos - pseudo_spectra(one, one)]])
    if theory is None:
        pseudo = [[pseudo_spectra(one, other) for other in sides] for one in sides]
        return Model(_unmasked(sides, pseudo), split_noise)
    blocks = [[_predicted(theory, one, other) for other in sides] for one in sides]
    return Model(_joined(sides, blocks), split_noise)


def theory_of(theory: Mapping[Any, Any], one: Side, other: Side) -> Mapping[str, Any]:
    """Two fields see one sky, unless `theory` has an entry for each pair of them."""
    if not isinstance(theory, Mapping) or all(isinstance(key, str) for key in theory):
        return theory
    pair = one.splits[0], other.splits[0]
    if pair not in theory and pair[::-1] not in theory:
        raise ValueError(f"theory lacks an entry for the fields ({pair[0].name}, {pair[1].name})")
    return theory[pair] if pair in theory else {k[::-1]: cl for k, cl in theory[pair[::-1]].items()}


def _predicted(theory: Mapping[Any, Any], one: Side, other: Side) -> Floats:
    names = [x + y for x, y in itertools.product(one.components, other.components)]
    spectra = checked_theory(theory_of(theory, one, other), names, one.settings.lmax)
    shape = len(one.beams), *other.beams.shape
    return np.reshape([*spectra.values()], shape) * one.beams[:, None] * other.beams


def _joined(sides: list[Side], blocks: list[list[Floats]]) -> Floats:
    matrix = np.concatenate([np.concatenate(row, axis=1) for row in blocks])
    has_spin = [letter != "T" for side in sides for letter in side.components]
    matrix[has_spin, :, :2] = matrix[:, has_spin, :2] = 0
    return matrix


def _unmasked(sides: list[Side], pseudo: list[list[Floats]]) -> Floats:
    """Pseudo-spectra give the shape within a bin, and their decoupled bandpowers the level."""
    levels, blocks = [], [[np.zeros(0)] * len(sides) for _ in sides]
    l = np.arange(sides[0].settings.lmax + 1)
    for (i, one), (j, other) in itertools.product(enumerate(sides), repeat=2):
        product = np.multiply(one.mask, on_pixels_of(one.mask, other.mask), dtype=float)
        blocks[i][j] = _smoothed(pseudo[i][j]) * 4 * np.pi / pixel_sum(one.mask, product)
        if i == j:
            estimator = Estimator(one, one, with_beams=False)
            decoupled = estimator.decouple(pseudo[i][i])
            for k, letter in enumerate(one.components):
                masked = estimator.weights @ blocks[i][i][k, k]
                ratio = decoupled[2 * letter] / np.where(masked > 0, masked, np.inf)
                levels.append(np.interp(l, estimator.masters[0].ells, ratio.clip(0, 2)))
    matrix = _joined(sides, blocks) * np.sqrt(np.array(levels)[:, None] * levels)
    # Taking noise off can leave spectra that no sky has. Correlations do not depend on the units.
    sizes = np.sqrt(np.diagonal(matrix).clip(0))
    scales = sizes[:, :, None] * sizes[:, None]
    values, vectors = np.linalg.eigh(
        np.moveaxis(matrix, -1, 0) / np.where(scales > 0, scales, np.inf)
    )
    nearest = (vectors * values.clip(0)[:, None]) @ vectors.swapaxes(1, 2)
    norms = np.sqrt(np.diagonal(nearest, 0, 1, 2)).clip(1)
    matrix = np.moveaxis(nearest * scales / (norms[:, :, None] * norms[:, None]), 0, -1)
    return (matrix + matrix.swapaxes(0, 1)) / 2


def _smoothed(spectra: Floats) -> Floats:
    """From l = 2, a running mean of l² C_l over a tenth of l, since one multipole is noisy."""
    l, smoothed = np.arange(spectra.shape[-1]), spectra.copy()
    flat = spectra * l**2
    for at in l[2:]:
        half = min(2 + at // 20, at - 2)
        smoothed[..., at] = flat[..., at - half : at + half + 1].mean(axis=-1) / at**2
    return smoothed
