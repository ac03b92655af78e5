"""The lines of a text file: their encoding, their comments, and which of them are data."""

import codecs
import itertools
import re
import unicodedata
from typing import NamedTuple

# A spreadsheet's #N/A is a missing value. Skipped as a comment, it would shift every multipole.
_CELL_ERROR = r"N/A|[A-Z]+(?:/0)?[!?]"
_NO_VALUE = re.compile(rf"NA|N/A|NULL|None|#(?:{_CELL_ERROR})", re.I)
_COMMENT = re.compile(rf"#(?!{_CELL_ERROR})|^[^\w#]*[%!]|(?<=[\s,;])[%!]|//")
# Fortran writes D for E, and drops the letter before an exponent of three digits.
NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+))(?:[ed]([+-]?\d+)|([+-]\d{3}))?", re.I)
NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.I)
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


def split_lines(text: str) -> list[Line]:
    lines = []
    for number, raw in enumerate(unicodedata.normalize("NFKC", text).splitlines(), 1):
        raw = raw.translate(_INVISIBLE)
        content, *comment = _COMMENT.split(raw, maxsplit=1)
        content = "" if _BLANK.fullmatch(content) else content.strip()
        lines.append(Line(number, content, "".join(comment).strip("#% \t"), raw.strip()))
    return lines


def is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text.strip("\"' ,;|\t")))


def is_data(text: str) -> bool:
    """Whether a line starts as a number does. If it then goes wrong, that is an error."""
    if text in (",0", ";0"):  # pandas' heading for a series without a name.
        return False
    if is_date(text):
        return False
    first = re.split(r"[\s;|]|,(?!\d)", text.lstrip("\"' ,;|\t"))[0].strip("\"'")
    if any(form.fullmatch(first.split(",")[0]) for form in (NUMBER, _NO_VALUE, NOT_FINITE)):
        return True
    return bool(re.match(r"[+-]?[.,]?\d", first)) and not _TITLE.search(text)


def first_data(lines: list[Line], skip_rows: int | None) -> int:
    """The index of the first line of the table."""
    starts = [i for i in range(skip_rows or 0, len(lines)) if is_data(lines[i].text)]
    if not starts:
        raise ValueError("it holds no numbers")
    # Words beside a number make a title, as in "143 GHz mask", unless the last row has them too.
    if skip_rows is None and not _WORD.search(lines[starts[-1]].text):
        return next(i for i in starts if i == starts[-1] or not is_title(lines[i]))
    return starts[0]


def doubt_about_rows(lines: list[Line], start: int, body: list[Line], is_told: bool) -> str:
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
    if is_told:
        return ""
    first = body[0]
    if _could_be_a_heading(first, body[1:]):
        return (
            f"line {first.number} has {first.raw[:40]!r}, which could be a heading or W_0: pass "
            f"--skip-rows {first.number} for a heading, or --skip-rows {first.number - 1} for W_0"
        )
    return ""


def is_title(line: Line) -> bool:
    first = re.split(r"[\s,;|]", line.text.lstrip("\"' ,;|"))[0].strip("\"'")
    has_a_cell_error = "#" in line.text  # Comments have been taken off.
    if _NO_VALUE.fullmatch(first) or has_a_cell_error:
        return False
    is_percentage = re.fullmatch(r"\d+ %.*", line.raw) and _WORD.search(line.comment)
    return bool(
        _WORD.search(line.text) or (is_percentage and int(line.text) > _LARGEST_LIKELY_MONOPOLE)
    )


def _could_be_a_heading(first: Line, rest: list[Line]) -> bool:
    """A label, a count or an nside, above values that are written otherwise."""
    cell, *others = (line.text.strip("\"' ,;|") for line in (first, *rest))
    match = NUMBER.fullmatch(cell)
    if not match or all(re.fullmatch(r"[+-]?\d+", other) for other in others):
        return False
    value = float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")
    if cell.isdecimal() and value in (0, len(others)):
        return True
    if len(others) < _LEAST_ROWS_FOR_A_PATTERN:
        return False
    lengths = {len(other.lstrip("+-")) for other in others}
    is_out_of_format = len(cell) + 4 < min(lengths) and max(lengths) - min(lengths) <= 1
    is_large = cell.isdecimal() and value > _LARGEST_LIKELY_MONOPOLE and max(lengths) > 6
    is_count = value in (len(others), len(others) - 1)
    is_label = value == 0 and any(re.match(r"[^eEdD]*[1-9]", other) for other in others)
    return (
        is_out_of_format
        or is_large
        or is_count
        or is_label
        or bool(len(cell) < 5 and first.comment)
    )
