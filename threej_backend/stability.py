"""How far a march may run before it needs new restart rows."""

from .arrays import Floats
from .jit import compile_kernel
from .sweeps import ODD, Product

#: Rows of the shortest march that is worth its two restart rows.
SHORTEST_MARCH = 8
#: Stability is measured up to this spin. Higher spins use the direct sum.
LARGEST_MARCHED_SPIN = 4

_TALLEST_STRIP = 512
_DEEPEST_VALLEY = 8.0


def strip_height(first_row: int, largest_spin: int) -> int:
    """Rows to march from `first_row`, or 0. Errors grow by a power of a/first_row with the spin."""
    if largest_spin > LARGEST_MARCHED_SPIN:
        return 0
    divisor = 2 if largest_spin == 0 else 4 if largest_spin <= 2 else 8
    return min(_TALLEST_STRIP, first_row // divisor) // SHORTEST_MARCH * SHORTEST_MARCH


def last_watched_column(product: Product, last_column: int, stop: int) -> int:
    """How far to look for valleys. Those that can open may cross many columns in one row."""
    return max(last_column, 3 * stop // 2) if product.valleys_can_open else last_column


def marchable_rows(product: Product, magnitudes: Floats, height: int) -> int:
    """Shorten `height`, perhaps to 0, until no element inherits errors from much larger ones.

    `magnitudes[parity]` is Σ|term| along a restart row, from the diagonal outwards. A spin symbol
    has zeros, so a narrow peak in the spectrum leaves a valley there. For (a b c; s −s 0) every
    valley already crosses the restart row. Other products need their last row checked too.
    """
    safe = height
    for parity, row in enumerate(magnitudes):
        first = 1 if parity == ODD and product.odd_diagonal_vanishes else 0
        safe = _rows_before_a_valley(row[first:], safe)
    return height if safe == height else safe // SHORTEST_MARCH * SHORTEST_MARCH


@compile_kernel
def _rows_before_a_valley(magnitudes: Floats, height: int) -> int:
    # After h rows, an element has drawn on the next h elements with its own parity of b − a.
    count = len(magnitudes)
    for last in range(max(count - 2, 0), count):
        largest_beyond = 0.0
        for d in range(last, -1, -2):
            limit = _DEEPEST_VALLEY * magnitudes[d]
            if largest_beyond > limit:
                for rows in range(1, min(height, (count - 1 - d) // 2) + 1):
                    if magnitudes[d + 2 * rows] > limit:
                        height = rows - 1
                        break
            largest_beyond = max(largest_beyond, magnitudes[d])
    return height
