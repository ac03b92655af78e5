"""Tables of numbers in text, however an editor or a spreadsheet saved them."""

import contextlib
import csv
import io
import re

import numpy as np

from ..._support.arrays import Array
from .cards import Cards
from .lines import (
    NOT_FINITE,
    NUMBER,
    Line,
    decode,
    doubt_about_rows,
    first_data,
    is_data,
    is_date,
    is_title,
    split_lines,
)
from .table import Table

_GROUPED = re.compile(r"[1-9]\d{0,2}([,.' ])\d{3}(?:\1\d{3})*")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+(?:,\d+)?(?:[ed][+-]?\d+)?", re.I)
# As in "# nside = 64, ordering: NESTED".
_CARD = re.compile(r"\b([A-Za-z_]+)\s*[=:]\s*['\"]?([\w.+-]+)")
_UNIT = re.compile(r"-*|\[.*\]|\(.*\)")
_UNIT_AFTER_A_NAME = re.compile(r"(?<=\w) (\[[^]]*\]|\([^)]*\))")
# Only a map is this long, and it is worth trying NumPy's much faster reader first.
_MANY_LINES = 150_000
_HEAD_BYTES = 1 << 16
# How far before a table's first row, in its own steps, a lost row could have started.
_STEPS_BACK = 4


def split_cells(text: str, separator: str | None) -> list[str]:
    """Split a line at `separator`, or at spaces if that is None."""
    if separator is None:
        return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', text)]
    cells = [
        cell.strip()
        for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def read_table(data: bytes, skip_rows: int | None = None) -> tuple[Table, Cards]:
    """The table, and what the lines above it state. The first `skip_rows` lines are not data."""
    text = decode(data)
    if text.count("\n") > _MANY_LINES:
        with contextlib.suppress(ValueError):
            return _long_table(text, skip_rows)
    return _any_table(text, skip_rows)


def _long_table(text: str, skip_rows: int | None) -> tuple[Table, Cards]:
    head = text[: text.rindex("\n", 0, _HEAD_BYTES)]
    table, cards = _any_table(head, skip_rows)
    lines = split_lines(head)
    start = first_data(lines, skip_rows)
    separator = "," if "," in lines[start].text else None
    rows = np.loadtxt(io.StringIO(text), delimiter=separator, skiprows=start, ndmin=2)
    if not np.array_equal(rows[: len(table.columns[0])].T, table.columns, equal_nan=True):
        raise ValueError("NumPy reads it otherwise")
    return table._replace(columns=list(rows.T)), cards


def _any_table(text: str, skip_rows: int | None) -> tuple[Table, Cards]:
    lines = split_lines(text)
    start = first_data(lines, skip_rows)
    headings = [line.text or line.comment for line in lines[:start] if line.text or line.comment]
    repeatable = {line.text for line in lines[:start] if not NUMBER.fullmatch(line.text)}
    body = [line for line in lines[start:] if line.text and line.text not in repeatable]
    separator = _separator([line.text for line in body])
    rows = [split_cells(line.text, separator) for line in body]
    # A spreadsheet's table need not start in its first column.
    margin = min(next(index for index, cell in enumerate([*row, "end"]) if cell) for row in rows)
    for line, row in zip(body, rows, strict=True):
        if len(row) != len(rows[0]):
            raise ValueError(
                f"line {line.number} has {len(row) - margin} values, "
                f"and line {body[0].number} has {len(rows[0]) - margin}"
            )
    cells = list(zip(*rows, strict=True))[margin:]
    headings = [_UNIT_AFTER_A_NAME.sub("", text) for text in headings]
    named = (split_cells(text, each) for text in headings[::-1] for each in (separator, None))
    names = next((each[-len(cells) :] for each in named if _are_names(each, len(cells))), [])
    # A column with no number at all, after the first, holds remarks.
    kept = [i for i, column in enumerate(cells) if i == 0 or any(map(is_data, column))]
    columns, names = [_column(cells[i], body) for i in kept], [names[i] for i in kept if names]
    doubt = doubt_about_rows(lines, start, body, skip_rows is not None) if len(body) > 1 else ""
    if skip_rows is None:
        damage = _damaged_first_row(lines[:start], separator, columns)
        doubt = doubt or damage * (len(body) > 1)
    preamble = " ".join(line.raw for line in lines[:start])
    orders = dict.fromkeys(re.findall(r"\b(NESTED|NEST|RING)\b(?!\s*[=:])", preamble.upper()), True)
    cards = Cards(dict(_CARD.findall(preamble)), orders, {"PREAMBLE": preamble})
    return Table(columns, names, doubt=doubt), cards


def _damaged_first_row(headings: list[Line], separator: str | None, columns: list[Array]) -> str:
    """Why the line above the data could be a row, which matters if rows are counted to get l.

    One with the numbers that would come before a rising table's matters anyway, and is an error.
    """
    last = next((line for line in headings[::-1] if line.text), None)
    is_a_row = last is not None and _leads_up_to(columns, last, separator)
    above = last if is_a_row else headings[-1] if headings and _is_spoilt(headings) else None
    if above is None:
        return ""
    cause = (
        f"line {above.number} has {above.raw[:40]!r}, which could be a heading or a damaged row: "
        f"mend it, or for a heading put # before it or pass --skip-rows {len(headings)}"
    )
    if is_a_row:
        raise ValueError(cause)
    return cause


def _leads_up_to(columns: list[Array], line: Line, separator: str | None) -> bool:
    cells = [word for cell in split_cells(line.text, separator) for word in cell.split()]
    numbers = [_number(cell, line) for cell in cells if NUMBER.fullmatch(cell)]
    if len(numbers) < max(len(columns) - 1, 1) or len(cells) > len(columns) + 2:
        return False
    first, steps = columns[0][0], np.diff(columns[0])
    if not steps.size or first <= 0 or not (steps > 0).all() or is_date(line.text):
        return False
    lost_its_first = len(numbers) > 1 and not NUMBER.fullmatch(cells[0])
    largest = max(column[0] for column in columns) if lost_its_first else first
    step = 1 if np.median(steps) == 1 else steps.max()  # A list of pixels jumps between its runs.
    return bool(first - _STEPS_BACK * step <= numbers[0] <= largest)


def _is_spoilt(headings: list[Line]) -> bool:
    """Whether the last looks more like a spoilt cell than like a heading."""
    above, before = headings[-1], headings[-2].text if len(headings) > 1 else ""
    if not above.raw:  # A spreadsheet leaves an empty line for an empty cell.
        return len(before.split()) == 1
    if not above.text:
        is_empty_cell = re.fullmatch(r"[\s,;|\"']+", above.raw) and re.search("[\"']", above.raw)
        return bool(is_empty_cell or (re.fullmatch("#{3,}", above.raw) and before))
    text = above.text.strip("\"' ,;|")
    # Some spreadsheets turn 12.5 into 12.05.2026, so that form of date stays in doubt.
    is_dated = is_date(text) and not re.fullmatch(r"\d\d?\.\d\d?\.\d+", text)
    if is_dated or (text.isdecimal() and is_title(above)):
        return False
    digits, letters = sum(map(str.isdigit, text)), sum(map(str.isalpha, text))
    is_numeric = (digits > max(letters, 2) and "." in text) or digits > 2 * letters or not letters
    is_missing = re.fullmatch(r"err(or)?(:\d+)?|missing|n\.?a\.?|tbd|x+", text, re.I)
    has_a_remark = re.match(r"(?:[^\W\d]+\.? )?[+-]?\d*[.,]\d", text)
    is_one_cell = len(text.split()) == 1 and "=" not in text
    return bool((is_one_cell and is_numeric) or is_missing or has_a_remark)


def _are_names(cells: list[str], count: int) -> bool:
    are_units = all(_UNIT.fullmatch(cell) for cell in cells[-count:])
    return len(cells) >= count and not any(cells[:-count]) and not are_units


def _separator(texts: list[str]) -> str | None:
    unquoted = [re.sub(r'"[^"]*"', "quoted", text) for text in texts]
    for separator in ";|":
        if any(separator in text for text in unquoted):
            return separator
    if not any("," in text for text in unquoted):
        grouped = any(re.search(r"\d \d{3}\b", text) and "\t" in text for text in unquoted)
        return "\t" if grouped and all("\t" in text for text in unquoted) else None
    if not all(_DECIMAL_COMMA.fullmatch(cell) for text in unquoted for cell in text.split()):
        return ","
    if any(len(text.split()) > 1 for text in unquoted):
        return None
    # "3,25" is either l and W or a decimal comma. Multipoles rise, and a mask's spectrum falls.
    pairs = [text.split(",") for text in unquoted]
    if not all(len(pair) == 2 for pair in pairs):
        return None
    return "," if len(pairs) > 1 and (np.diff([int(pair[0]) for pair in pairs]) > 0).all() else None


def _column(cells: tuple[str, ...], lines: list[Line]) -> np.ndarray:
    cells = tuple(cell.strip("'") for cell in cells)
    # 1,000 is a thousand only in a column that counts, as 998, 999, 1,000 does.
    if all(cell.isdecimal() or _GROUPED.fullmatch(cell) for cell in cells):
        whole = np.array([float(re.sub(r"\D", "", cell)) for cell in cells])
        if len(whole) > 2 and whole.min() < 1000 and len(set(np.diff(whole))) == 1:
            return whole
    return np.array([_number(cell, line) for cell, line in zip(cells, lines, strict=True)])


def _number(cell: str, line: Line) -> float:
    if match := NUMBER.fullmatch(cell):
        return float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")
    if NOT_FINITE.fullmatch(cell):
        return float(cell)
    raise ValueError(f"line {line.number} has {cell[:40]!r} where a number should be")
