"""How the spectra of two fields mix. A spin field has two components, E and B."""

import numpy as np

from .._support.arrays import Floats
from ..kinds import Kind

#: Turns (E, B) a quarter of a turn.
ROTATION = np.array([[0.0, 1.0], [-1.0, 0.0]])


def components(spin: int) -> int:
    return 2 if spin else 1


def mixing_blocks(spin1: int, spin2: int) -> dict[Kind, Floats]:
    """The full coupling is Σ block ⊗ K(kind), over spectra ordered as EE, EB, BE, BB."""
    blocks = {Kind(spin1, spin2): np.eye(components(spin1) * components(spin2))}
    if spin1 and spin2:
        blocks[Kind(spin1, spin2, "odd")] = np.kron(ROTATION, ROTATION)
    return blocks
