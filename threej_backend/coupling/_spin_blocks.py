"""How the spectra of two fields mix. A spin field has two components, E and B."""

import itertools
from collections.abc import Sequence

import numpy as np

from .._support.arrays import Floats
from .kinds import Kind

#: Turns (E, B) a quarter of a turn.
ROTATION = np.array([[0.0, 1.0], [-1.0, 0.0]])


def components(spin: int) -> int:
    return 2 if spin else 1


def mixing_blocks(
    spins: tuple[int, int], purified: Sequence[Sequence[bool]] = ((False, False),) * 2
) -> dict[Kind, Floats]:
    """The full coupling is Σ block ⊗ K(kind), over spectra ordered as EE, EB, BE, BB.

    `purified[field]` says whether its E and its B are.
    """
    own = (flags[: components(spin)] for spin, flags in zip(spins, purified, strict=True))
    counts = np.array([sum(pair) for pair in itertools.product(*own)])
    blocks = {Kind(*spins, purified=n): np.diag(1.0 * (counts == n)) for n in set(counts.tolist())}
    if all(spins) and not counts.all():  # A purified spectrum has no odd part.
        blocks[Kind(*spins, "odd")] = np.kron(ROTATION, ROTATION) * (counts == 0)[:, None]
    return blocks
