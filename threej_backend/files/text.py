"""Tables of numbers in text, however an editor or a spreadsheet saved them."""

import codecs
import csv
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from .table import Table

# A spreadsheet's #N/A is a missing value. Skipped as a comment, it would shift every multipole.
_NO_VALUE = re.compile(r"NA|N/A|NULL|None|#(N/A|NUM!|DIV/0!|VALUE!|REF!|NAME\?)", re.I)
_COMMENT = re.compile(r"#(?!N/A|NUM!|DIV/0!|VALUE!|REF!|NAME\?)|^\W*[%!]|(?<=[\s,;])[%!]|//")
# Fortran writes D for E, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+))(?:[ed]([+-]?\d+)|([+-]\d{3}))?", re.I)
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.I)
_GROUPED = re.compile(r"[1-9]\d{0,2}([,.' ])\d{3}(?:\1\d{3})*")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+(?:,\d+)?(?:[ed][+-]?\d+)?", re.I)
# An empty row of a spreadsheet, or a ruled line.
_BLANK = re.compile(r"[\s,;|\"']*|[\s|:+]*[-=_]{3}[-=_\s|:+]*")
_TITLE = re.compile(r"\d{4}-\d\d-\d\d|[a-z]{3}", re.I)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a")) | dict.fromkeys(map(ord, "−–"), "-")


class Line(NamedTuple):
    number: int
    text: str
    #: What follows a comment mark. The last one before the data may name the columns.
    comment: str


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


def read_table(data: bytes) -> Table:
    lines = _lines(decode(data))
    start = next((index for index, line in enumerate(lines) if _is_data(line.text)), None)
    if start is None:
        raise ValueError("it holds no numbers")
    headings = [line.text or line.comment for line in lines[:start] if line.text or line.comment]
    repeatable = {line.text for line in lines[:start]}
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
    named = (split_cells(text, each) for text in headings[::-1] for each in (separator, None))
    names = next((each[-len(cells) :] for each in named if _fits(each, len(cells))), [])
    # A column with no number at all, after the first, holds remarks.
    kept = [i for i, column in enumerate(cells) if i == 0 or any(map(_is_data, column))]
    return Table([_column(cells[i], body) for i in kept], [names[i] for i in kept if names])


def _lines(text: str) -> list[Line]:
    lines = []
    for number, raw in enumerate(unicodedata.normalize("NFKC", text).splitlines(), 1):
        content, *comment = _COMMENT.split(raw.translate(_INVISIBLE), maxsplit=1)
        content = "" if _BLANK.fullmatch(content) else content.strip()
        lines.append(Line(number, content, "".join(comment).strip("#% \t")))
    return lines


def _is_data(text: str) -> bool:
    """Whether a line starts as a number does. If it then goes wrong, that is an error."""
    if text in (",0", ";0"):  # pandas' heading for a series without a name.
        return False
    first = re.split(r"[\s;|]|,(?!\d)", text.lstrip("\"' ,;|\t"))[0].strip("\"'")
    if any(form.fullmatch(first.split(",")[0]) for form in (_NUMBER, _NO_VALUE, _NOT_FINITE)):
        return True
    return bool(re.match(r"[+-]?[.,]?\d", first)) and not _TITLE.search(text)


def _fits(cells: list[str], count: int) -> bool:
    return len(cells) >= count and not any(cells[:-count])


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
