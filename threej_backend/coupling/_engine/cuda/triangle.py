"""Numbers the elements a ≤ b ≤ last, b − a ≤ band from row `top` on, one row after another."""

import math

from ...._support.jit import inlined


@inlined
def _full_rows(top: int, last: int, band: int) -> tuple[int, int]:
    """How many rows hold the whole band, and the width of the next. Each later one is 1 shorter."""
    full = max(last - band - top + 1, 0)
    return full, last - top - full + 1


@inlined
def _tapering_elements(rows: int, width: int) -> int:
    return rows * width - rows * (rows - 1) // 2


def count_elements(top: int, bottom: int, last: int, band: int) -> int:
    """In the rows top ≤ a < bottom."""
    full, width = _full_rows(top, last, band)
    rows = bottom - top
    return min(rows, full) * (band + 1) + _tapering_elements(max(rows - full, 0), width)


@inlined
def locate(index: int, top: int, last: int, band: int) -> tuple[int, int]:
    """The row a and the distance b − a of an element. Integers mend the square root's rounding."""
    full, width = _full_rows(top, last, band)
    if index < full * (band + 1):
        return top + index // (band + 1), index % (band + 1)
    index -= full * (band + 1)
    middle = 2 * width + 1
    row = int((middle - math.sqrt(float(middle * middle - 8 * index))) * 0.5)
    if _tapering_elements(row, width) > index:
        row -= 1
    elif _tapering_elements(row + 1, width) <= index:
        row += 1
    return top + full + row, index - _tapering_elements(row, width)
