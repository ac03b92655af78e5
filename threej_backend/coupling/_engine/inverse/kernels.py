"""The compiled steps. Every vector starts at index `EDGE`, with zeros before and after it.

J is multiplication by cos θ: `alpha` is its diagonal, and `beta[j]` joins j − 1 and j.
"""

import math
from typing import NamedTuple

from ...._maths.fused import fma
from ...._maths.simd import LANES, load, pointer_to, splat, store
from ...._support.arrays import Floats, Real
from ...._support.jit import compile_kernel, inlined

EDGE = LANES
#: How many vectors are solved for at once.
WIDTH = 2 * LANES
_CACHED_ROWS = 2048


class Jacobi(NamedTuple):
    alpha: Floats
    beta: Floats


@inlined
def _shifted_times(jacobi: Jacobi, rows: Floats, start: int, j: int, shift: float) -> Real:
    """Eight elements of (J − shift) x, for the vector x at `start` in `rows`."""
    value = (load(jacobi.alpha, j) - shift) * load(rows, start + j)
    value = fma(load(jacobi.beta, j), load(rows, start + j - 1), value)
    return fma(load(jacobi.beta, j + 1), load(rows, start + j + 1), value)


@compile_kernel
def chebyshev(jacobi: Jacobi, moments: Floats, steps: Floats) -> bool:
    """The modified Chebyshev algorithm. False if the matrix is not positive definite.

    `moments[0]` is the matrix's first row over the root of its first element. The polynomials that
    are orthonormal for the matrix obey b π′ = (x − a) π − b″ π″, and `steps[k]` takes a and b.
    """
    count, length = len(steps), moments.shape[1]
    leading, b = 1.0 / moments[0, EDGE], 0.0
    for k in range(count):
        now, before, at = moments[k % 2], moments[1 - k % 2], EDGE + k
        a = jacobi.alpha[at] + (jacobi.beta[at + 1] * now[at + 1] - b * before[at]) / now[at]
        steps[k, 0] = a
        if k == count - 1:
            break
        first = jacobi.beta[at + 1] * now[at] + (jacobi.alpha[at + 1] - a) * now[at + 1]
        first += jacobi.beta[at + 2] * now[at + 2] - b * before[at + 1]
        square = first * leading * jacobi.beta[at + 1]
        if not square > 0:
            return False
        steps[k, 1] = next_b = math.sqrt(square)
        for j in range(at + 1, EDGE + 2 * count - k - 1, LANES):
            value = _shifted_times(jacobi, moments, k % 2 * length, j, a)
            store(before, j, fma(load(before, j), -b, value) * (1.0 / next_b))
        leading, b = leading * jacobi.beta[at + 1] / next_b, next_b
    return True


@compile_kernel
def polynomials(jacobi: Jacobi, steps: Floats, first: int, stop: int, rows: Floats) -> None:
    """Put the coefficients of polynomial k, for first ≤ k < stop, in `rows[k % len(rows)]`."""
    count, length = rows.shape
    for k in range(max(first, 1), stop):
        b_before, a, scale = steps[k - 2, 1] if k > 1 else 0.0, steps[k - 1, 0], 1 / steps[k - 1, 1]
        for j in range(EDGE, EDGE + k + 1, LANES):
            value = _shifted_times(jacobi, rows, (k - 1) % count * length, j, a)
            value = fma(load(rows, (k + count - 2) % count * length + j), -b_before, value)
            store(rows, k % count * length + j, value * scale)


@compile_kernel
def add_product(out: Floats, address: int, row_stride: int, stride: int, source: Floats) -> None:
    """out += matrix @ source, for `WIDTH` columns. The matrix is at `address`."""
    matrix, last = pointer_to(address, out), len(out) - 1
    for start in range(0, len(source), _CACHED_ROWS):
        for i in range(0, len(out), 2):
            one, other = i * row_stride, min(i + 1, last) * row_stride
            a0 = a1 = b0 = b1 = splat(0.0)
            for j in range(start, min(start + _CACHED_ROWS, len(source))):
                a, b = matrix[one + j * stride], matrix[other + j * stride]
                left, right = load(source, j * WIDTH), load(source, j * WIDTH + LANES)
                a0, a1 = fma(left, a, a0), fma(right, a, a1)
                b0, b1 = fma(left, b, b0), fma(right, b, b1)
            _add_row(out, i, a0, a1)
            _add_row(out, i + 1, b0, b1)


@inlined
def _add_row(out: Floats, i: int, left: Real, right: Real) -> None:
    if i < len(out):
        store(out, i * WIDTH, load(out, i * WIDTH) + left)
        store(out, i * WIDTH + LANES, load(out, i * WIDTH + LANES) + right)


@compile_kernel
def march(
    jacobi: Jacobi, vectors: Floats, rows: Floats, known: int, first: int, stop: int, size: int,
    block: Floats, sums: Floats,
) -> None:  # fmt: skip
    """Rows `first` to `stop` of the inverse H, from the diagonal on, by

        β_i H_i = H_(i−1) (J − α_(i−1)) − β_(i−1) H_(i−2) − v_(i−1) u + u_(i−1) v

    `rows[i % 2]` holds row i, and is given for i < `known`. `vectors` is u, v, a probe y, and two
    p: `block[i − first]` takes the row of H − Σ p pᵀ, and `sums[0]` gains its share of that @ y.
    """
    u, v, probe, p, q = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    length = rows.shape[1]
    for i in range(first, stop):
        at, row, kept = EDGE + i, rows[i % 2], block[i - first]
        if i >= known:
            shift, b, scale = jacobi.alpha[at - 1], jacobi.beta[at - 1], 1 / jacobi.beta[at]
            for j in range(at, EDGE + size, LANES):
                value = _shifted_times(jacobi, rows, (1 - i % 2) * length, j, shift)
                source = fma(load(v, j), u[at - 1], load(u, j) * -v[at - 1])
                store(row, j, (fma(load(row, j), -b, value) + source) * scale)
        total = splat(0.0)
        for j in range(at, EDGE + size, LANES):
            value = fma(load(q, j), -q[at], fma(load(p, j), -p[at], load(row, j)))
            store(kept, j, value)
            total = fma(value, load(probe, j), total)
            store(sums, j, fma(value, probe[at], load(sums, j)))
        store(sums, length, total)
        for lane in range(LANES):
            sums[0, at] += sums[1, lane]
        sums[0, at] -= kept[at] * probe[at]
