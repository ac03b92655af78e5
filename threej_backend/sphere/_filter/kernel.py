"""One iteration on the rings, for a few orders: r ← r − Fᴴ w F (P Pᵀ r). Lanes are orders m.

With d = d^L_mn(θ), μ = sin θ ∂d/∂θ and x = cos θ, the Christoffel–Darboux formula gives

    4π P Pᵀ(θ, θ′) = (L+1) d d′ + (μ d′ − d μ′) / (x − x′)

and on the diagonal the last term becomes (L(L+1) − m²) d² − D U. See `wigner` for D and U.
"""

import math
from typing import NamedTuple

from ..._maths.fused import fma
from ..._maths.simd import LANES, load, prefetch_for_writing, ramp, splat, store, where_less
from ..._maths.tile_product import WIDTH
from ..._support.arrays import Floats, aligned_zeros
from ..._support.jit import compile_kernel
from .multipole import LEAF, Tree, far_field, leaf_field, work_space
from .ring_modes import Layout
from .wigner import STRETCH, Recurrence, fill_vectors

_RINGS_AHEAD = 8


class Scratch(NamedTuple):
    sources: Floats
    sent: Floats
    received: Floats
    #: [ring, d or μ or the diagonal, lane]
    harmonics: Floats
    small: Floats


def make_scratch(tree: Tree) -> Scratch:
    harmonics = aligned_zeros(3 * LANES * (len(tree.near) * LEAF + LANES))
    return Scratch(*work_space(tree), harmonics, aligned_zeros(LEAF * WIDTH))


@compile_kernel
def filter_stretch(
    layout: Layout, tree: Tree, recurrence: Recurrence, state: Floats, stretch: int, lmax: int,
    residual: Floats, total: Floats, is_first: bool, scratch: Scratch,
) -> None:  # fmt: skip
    """Add `residual` to `total`, and leave in its place what `add_aliases` turns into the next.

    Orders that alias hold the same residual, so each keeps its share, and the sum restores it.
    """
    sources, sent, received, harmonics, small = scratch
    for m0 in range(min((stretch + 1) * STRETCH - 1, lmax) & -LANES, stretch * STRETCH - 1, -LANES):
        first, stop = 0, len(layout.reach)
        while first < stop and layout.reach[first] < m0:
            first += 1
        while first < stop and layout.reach[stop - 1] < m0:
            stop -= 1
        if first == stop:
            continue
        fill_vectors(recurrence, state, m0, first, stop, small, harmonics)
        first_leaf, last_leaf = first // LEAF, (stop - 1) // LEAF
        real_sum = imaginary_sum = splat(0.0)
        for ring in range((first_leaf - 1) * LEAF, (last_leaf + 2) * LEAF):
            real = imaginary = d = mu = splat(0.0)
            if first <= ring < stop:
                ahead = layout.offsets[min(ring + _RINGS_AHEAD, stop - 1)] + 2 * m0
                for part in range(0, 2 * LANES, LANES):
                    prefetch_for_writing(residual, ahead + part)
                    prefetch_for_writing(total, ahead + part)
                at = layout.offsets[ring] + 2 * m0
                real, imaginary = load(residual, at), load(residual, at + LANES)
                store(total, at, real if is_first else real + load(total, at))
                at += LANES
                store(total, at, imaginary if is_first else imaginary + load(total, at))
                d, mu = load(harmonics, 3 * ring * LANES), load(harmonics, (3 * ring + 1) * LANES)
                real_sum, imaginary_sum = fma(d, real, real_sum), fma(d, imaginary, imaginary_sum)
            at = (ring + LEAF) * WIDTH
            store(sources, at, d * real)
            store(sources, at + LANES, d * imaginary)
            store(sources, at + 2 * LANES, mu * real)
            store(sources, at + 3 * LANES, mu * imaginary)
        far_field(tree, sources, sent, received, first_leaf, last_leaf)

        sums, m = (real_sum * (lmax + 1), imaginary_sum * (lmax + 1)), ramp(m0)
        for leaf in range(first_leaf, last_leaf + 1):
            ring0, ring1 = max(leaf * LEAF, first), min((leaf + 1) * LEAF, stop)
            for ring in range(ring0, ring1):
                prefetch_for_writing(residual, layout.offsets[ring] + 2 * m0)
                prefetch_for_writing(residual, layout.offsets[ring] + 2 * m0 + LANES)
            leaf_field(tree, sources, received, leaf, small)
            for ring in range(ring0, ring1):
                edge, per_turn = layout.reach[ring] + 0.5, 1.0 / layout.nphi[ring]
                others = math.floor((edge - m) * per_turn) + math.floor((edge + m) * per_turn)
                share = 1.0 / where_less(others, 0.0, 1.0, others + 1.0)
                d, mu = load(harmonics, 3 * ring * LANES), load(harmonics, (3 * ring + 1) * LANES)
                diagonal = load(harmonics, (3 * ring + 2) * LANES)
                for part in range(2):
                    at = layout.offsets[ring] + 2 * m0 + part * LANES
                    field, old = (ring - leaf * LEAF) * WIDTH + part * LANES, load(residual, at)
                    value = fma(d, sums[part] - load(small, field + 2 * LANES), diagonal * old)
                    value = fma(mu, load(small, field), value)
                    store(residual, at, fma(value, -layout.gain[ring], old * share))
