"""From the cross-bandpowers of skies to a covariance and its error.

For independent skies i ≠ j, the covariance of bandpowers b and c is 2 ⟨s_ij^b s_ij^c⟩. A mode that
is observed alone stands for no draw but for itself, so it is also paired with itself.
"""

import numpy as np

from ..._support.arrays import Floats
from ..._support.notices import warn
from ..._support.progress import Meter, Report
from ..._support.resources import require_memory
from ...coupling.decoupling import CovarianceWarning
from .pairing import Skies
from .spool import Spool

_CHUNK_BYTES = 32 << 20
#: In standard deviations. It is high since a bin of few modes has long tails.
_SURELY_NOT_CHANCE = 10


def covariance_and_error(
    skies: Skies, exact: int, check: bool, report: Report | None
) -> tuple[Floats, Floats]:
    """The first `exact` skies are single modes. `check` is whether they are independent."""
    wanted, count = skies.wanted, len(skies.bandpowers)
    side, pairs, n = len(wanted.mixing), wanted.pairs, count - exact
    require_memory(8 * (12 * side**2 + 3 * len(pairs) * count**2), "use fewer bins or skies")
    spool, doubts = Spool(np.float64, skies.scratch), _Doubts(skies.fields)
    meter = Meter(report, 1.2 * wanted.weights.indices.sum() + 1)
    for b, products in enumerate(skies.cross_bandpowers()):
        for (x, y), each in zip(pairs, products, strict=True):
            spool.append(each)
            if check and x == y:
                doubts.look(x, b, each)
        meter.advance(wanted.weights[[b]].indices.sum())
    doubts.warn()

    mixing = wanted.mixing.reshape(side, len(pairs), -1).swapaxes(1, 2).reshape(side, -1)
    # Over the drawn skies: t = Σ_j s s with the other drawn ones, and g the same with single modes.
    alone, t_sum, g_sum, t_squares, both_squares, fourth = np.zeros((6, side, side))
    step = 1 + _CHUNK_BYTES // (8 * spool.rows * count)
    for first in range(0, count, step):
        rows = spool.columns(first * count, min(first + step, count) * count)
        for i, raw in enumerate(rows.reshape(spool.rows, -1, count).swapaxes(0, 1), first):
            s = mixing @ raw
            g = s[:, :exact] @ s[:, :exact].T
            if i < exact:
                alone += g
                continue
            s[:, i] = 0
            t, squares = s[:, exact:] @ s[:, exact:].T, s[:, exact:] ** 2
            fourth += squares @ squares.T
            t_sum += t
            g_sum += g
            t_squares += t**2
            both_squares += (t + (n - 2) * g) ** 2
    covariance = 2 * (alone + 2 * g_sum / n + t_sum / (n * (n - 1)))

    # Leaving out each sky in turn counts the scatter of single pairs twice. Take it off once.
    scatter = both_squares - (t_sum + (n - 2) * g_sum) ** 2 / n
    left_out = 4 * scatter / (n * (n - 1) * (n - 2) ** 2)
    of_pairs = fourth - t_sum**2 / (n * (n - 1)) - 2 * (t_squares - t_sum**2 / n) / (n - 2)
    of_pairs = 2 * np.maximum(of_pairs, 0) / (n**2 * (n - 1) * (n - 3))
    return covariance, 2 * np.sqrt(np.maximum(left_out - of_pairs * n / (n - 2), of_pairs))


class _Doubts:
    """Independent skies have cross-bandpowers that scatter about zero, with no pair far out."""

    def __init__(self, fields: list[str]) -> None:
        self._fields = fields
        self._shared: dict[int, list[int]] = {}
        self._correlations: dict[int, tuple[Floats, int]] = {}

    def look(self, field: int, b: int, products: Floats) -> None:
        others = products[np.triu_indices(len(products), 1)]
        if others.mean() > _SURELY_NOT_CHANCE * others.std() / np.sqrt(len(others)):
            self._shared.setdefault(field, []).append(b)
        if scale := np.abs(products.diagonal()).mean() + others.std():
            total, bins = self._correlations.get(field, (0.0, 0))
            self._correlations[field] = total + products / scale, bins + 1

    def warn(self) -> None:
        for field, bins in [*self._shared.items()][:1]:
            warn(
                f"the skies share a part of {self._fields[field]}, in {len(bins)} bins from bin "
                f"{bins[0]} on, such as a foreground or one signal under new noise. The covariance "
                "is right only for independent skies: take that part out of each first",
                CovarianceWarning,
            )
        for total, count in self._correlations.values():
            pairs = np.triu_indices(len(total), 1)
            offsets = np.abs(total[pairs] - np.median(total[pairs])) / count
            if offsets.max() > max(0.2, 1.5 * _SURELY_NOT_CHANCE * np.median(offsets)):
                i, j = (each[offsets.argmax()] for each in pairs)
                warn(
                    f"skies {i} and {j} are alike, as if one were repeated or made from the same "
                    "seed, which makes the covariance too large: leave one of them out",
                    CovarianceWarning,
                )
                return
