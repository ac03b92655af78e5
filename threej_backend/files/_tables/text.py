"""Tables of numbers in text, however an editor or a spreadsheet saved them."""

import codecs
import contextlib
import csv
import io
import itertools
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from ..._support.arrays import Array
from .cards import Cards
from .table import Table

# A spreadsheet's #N/A is a missing value. Skipped as a comment, it would shift every multipole.
_CELL_ERROR = r"N/A|[A-Z]+(?:/0)?[!?]"
_NO_VALUE = re.compile(rf"NA|N/A|NULL|None|#(?:{_CELL_ERROR})", re.I)
_COMMENT = re.compile(rf"#(?!{_CELL_ERROR})|^[^\w#]*[%!]|(?<=[\s,;])[%!]|//")
# Fortran writes D for E, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+))(?:[ed]([+-]?\d+)|([+-]\d{3}))?", re.I)
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.I)
# An empty row of a spreadsheet, a ruled line, or a fence from Markdown.
_BLANK = re.compile(r"[\s,;|\"']*|[\s|:+]*[-=_]{3}[-=_\s|:+]*|```\w*")
_TITLE = re.compile(r"\d{4}-\d\d-\d\d|[a-z]{3}", re.I)
_DATE = re.compile(
    r"(?:\d\d?([-/.])\d\d?\1(?:\d\d){1,2}|(?:19|20)\d\d([-/.])\d\d?\2\d\d?|(?:19|20)\d\d[-/]\d\d"
    r"|\d\d?\.? [^\W\d]{3,9}\.?,? \d{4})(?:[ T,]+\d\d?:\d\d.*)?"
)
_WORD = re.compile(r"(?<![\w.])(?!nan|inf)[^\W\d_]{2}", re.I)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a")) | dict.fromkeys(map(ord, "−–"), "-")
# A mask whose weights are at most 1 has W_0 ≤ 4π.
_LARGEST_LIKELY_MONOPOLE = 12.6
_LEAST_ROWS_FOR_A_PATTERN = 8
# Of columns with no names, beside an index. ",0,1" could as well be a row with a margin.
_PANDAS_HEADING = re.compile(r"[,;]0(?:[,;]1[,;]2[\d,;]*)?")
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


class Line(NamedTuple):
    number: int
    text: str
    #: What follows a comment mark. The last one before the data may name the columns.
    comment: str
    raw: str


def decode(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or else Windows-1252."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError("it is not text, FITS, .npy or .npz")
    return text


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


def read_table(data: bytes, skip_rows: int | None = None) -> Table:
    """Its cards are what the lines above it state. The first `skip_rows` lines are not data."""
    text = decode(data)
    if text.count("\n") > _MANY_LINES:
        with contextlib.suppress(ValueError):
            return _long_table(text, skip_rows)
    return _any_table(text, skip_rows)


def _long_table(text: str, skip_rows: int | None) -> Table:
    head = text[: text.rindex("\n", 0, _HEAD_BYTES)]
    table = _any_table(head, skip_rows)
    lines = _split_lines(head)
    start = _first_data(lines, skip_rows)
    separator = "," if "," in lines[start].text else None
    rows = np.loadtxt(io.StringIO(text), delimiter=separator, skiprows=start, ndmin=2)
    if not np.array_equal(rows[: len(table.columns[0])].T, table.columns, equal_nan=True):
        raise ValueError("NumPy reads it otherwise")
    return table._replace(columns=list(rows.T))


def _any_table(text: str, skip_rows: int | None) -> Table:
    lines = _split_lines(text)
    start = _first_data(lines, skip_rows)
    headings = [line.text or line.comment for line in lines[:start] if line.text or line.comment]
    repeatable = {line.text for line in lines[:start] if not _NUMBER.fullmatch(line.text)}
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
    kept = [i for i, column in enumerate(cells) if i == 0 or any(map(_is_data, column))]
    columns, names = [_column(cells[i], body) for i in kept], [names[i] for i in kept if names]
    damage = _damaged_first_row(lines[:start], separator, columns) if skip_rows is None else ""
    doubt = len(body) > 1 and (_doubt_about_rows(lines, start, body, skip_rows) or damage)
    preamble = " ".join(line.raw for line in lines[:start])
    orders = dict.fromkeys(re.findall(r"\b(NESTED|NEST|RING)\b(?!\s*[=:])", preamble.upper()), True)
    cards = Cards(dict(_CARD.findall(preamble)), orders, {"PREAMBLE": preamble})
    return Table(columns, names, cards, doubt=doubt or "")


def _split_lines(text: str) -> list[Line]:
    lines = []
    for number, raw in enumerate(unicodedata.normalize("NFKC", text).splitlines(), 1):
        raw = raw.translate(_INVISIBLE)
        content, *comment = _COMMENT.split(raw, maxsplit=1)
        content = "" if _BLANK.fullmatch(content) else content.strip()
        lines.append(Line(number, content, "".join(comment).strip("#% \t"), raw.strip()))
    return lines


def _is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text.strip("\"' ,;|\t")))


def _is_data(text: str) -> bool:
    """Whether a line starts as a number does. If it then goes wrong, that is an error."""
    if _is_date(text) or _PANDAS_HEADING.fullmatch(text):
        return False
    first = re.split(r"[\s;|]|,(?!\d)", text.lstrip("\"' ,;|\t"))[0].strip("\"'")
    if any(form.fullmatch(first.split(",")[0]) for form in (_NUMBER, _NO_VALUE, _NOT_FINITE)):
        return True
    return bool(re.match(r"[+-]?[.,]?\d", first)) and not _TITLE.search(text)


def _first_data(lines: list[Line], skip_rows: int | None) -> int:
    """The index of the first line of the table."""
    starts = [i for i in range(skip_rows or 0, len(lines)) if _is_data(lines[i].text)]
    if not starts:
        raise ValueError("it holds no numbers")
    # Words beside a number make a title, as in "143 GHz mask", unless the last row has them too.
    if skip_rows is None and not _WORD.search(lines[starts[-1]].text):
        return next(i for i in starts if i == starts[-1] or not _is_title(lines[i]))
    return starts[0]


def _doubt_about_rows(lines: list[Line], start: int, body: list[Line], skip: int | None) -> str:
    """Why the n-th value of a single column might not be that of l = n − 1, or nothing."""
    inside = lines[start : body[-1].number]
    gaps = [line for line in inside if re.fullmatch(r"[\s,;|\"']*|#{3,}|-{1,2}", line.raw)]
    is_double_spaced = (
        len(body) > 2 and len({b.number - a.number for a, b in itertools.pairwise(body)}) == 1
    )
    if gaps and not is_double_spaced:
        return (
            f"line {gaps[0].number} has no value, so the l of those after it is unknown: "
            "fill it in or remove it, or add a column of l"
        )
    first = body[0]
    if skip is None and _could_be_a_heading(first, body[1:]):
        return (
            f"line {first.number} has {first.raw[:40]!r}, which could be a heading or W_0: pass "
            f"--skip-rows {first.number} for a heading, or --skip-rows {first.number - 1} for W_0"
        )
    return ""


def _is_title(line: Line) -> bool:
    first = re.split(r"[\s,;|]", line.text.lstrip("\"' ,;|"))[0].strip("\"'")
    has_a_cell_error = "#" in line.text  # Comments have been taken off.
    if _NO_VALUE.fullmatch(first) or has_a_cell_error:
        return False
    is_percentage = re.fullmatch(r"\d+ %.*", line.raw) and _WORD.search(line.comment)
    return bool(
        _WORD.search(line.text) or (is_percentage and int(line.text) > _LARGEST_LIKELY_MONOPOLE)
    )


def _could_be_a_heading(first: Line, rest: list[Line]) -> bool:
    """The columns' numbers, or a label, a count or an nside above values written otherwise."""
    if re.fullmatch(r"0[,;\s]1(?:[,;\s]2(?:[,;\s]\d)*)?", first.text):
        return True
    cell, *others = (line.text.strip("\"' ,;|") for line in (first, *rest))
    if not _NUMBER.fullmatch(cell) or all(re.fullmatch(r"[+-]?\d+", other) for other in others):
        return False
    value = _number(cell, first)
    if cell.isdecimal() and value in (0, len(others)):
        return True
    if len(others) < _LEAST_ROWS_FOR_A_PATTERN:
        return False
    lengths = {len(other.lstrip("+-")) for other in others}
    is_out_of_format = len(cell) + 4 < min(lengths) and max(lengths) - min(lengths) <= 1
    is_large = cell.isdecimal() and value > _LARGEST_LIKELY_MONOPOLE and max(lengths) > 6
    is_count = value in (len(others), len(others) - 1)
    is_label = value == 0 and any(re.match(r"[^eEdD]*[1-9]", other) for other in others)
    is_remarked = len(cell) < 5 and bool(first.comment)
    return is_out_of_format or is_large or is_count or is_label or is_remarked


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
    numbers = [_number(cell, line) for cell in cells if _NUMBER.fullmatch(cell)]
    if len(numbers) < max(len(columns) - 1, 1) or len(cells) > len(columns) + 2:
        return False
    first, steps = columns[0][0], np.diff(columns[0])
    if not steps.size or first <= 0 or not (steps > 0).all() or _is_date(line.text):
        return False
    lost_its_first = len(numbers) > 1 and not _NUMBER.fullmatch(cells[0])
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
    is_dated = _is_date(text) and not re.fullmatch(r"\d\d?\.\d\d?\.\d+", text)
    if is_dated or (text.isdecimal() and _is_title(above)):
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
    if match := _NUMBER.fullmatch(cell):
        return float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")
    if _NOT_FINITE.fullmatch(cell):
        return float(cell)
    raise ValueError(f"line {line.number} has {cell[:40]!r} where a number should be")
