"""One matrix as CSV or plain text. What is skipped is reported; what is unclear, refused."""

import csv
import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pdd.errors import InputError
from pdd.files.variables import Variable, in_memory

_REAL = r"(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?|nan)"
_UNIT = r" *\*? *(?:im|[ij])"
_NUMBER = re.compile(
    rf"(?P<real>[+-]?{_REAL})(?: *(?P<sign>\+ *-|[+-]) *(?P<imag>{_REAL})?(?P<unit>{_UNIT}))?"
    rf"|(?P<lone_sign>[+-]?)(?P<lone>{_REAL})?{_UNIT}",
    re.I | re.A,
)
_MISSING = r"#(?:n/a|[a-z/0]+[!?])|n/?a\b|null\b|none\b|(?:nan|inf|infinity)[ij]?\b"
_LIKE_A_VALUE = re.compile(rf"[(\[ ]*(?:[-+.,]*\d|[-+?]+$|[-+]?(?:{_MISSING}))", re.I)
_COMMENT = re.compile(rf"(?!{_MISSING})(?:#|%|//|sep=.$)", re.I)
_ONLY_NUMBERS = re.compile(r"""[-+.,;|()\[\]"'*\seEiIjJm]*\d[-+.,;|()\[\]"'*\s\deEiIjJm]*""")
_INDEX_HEADS = re.compile(r"|unnamed: 0|(?:user|ue|rx|row|index)?[ _]?(?:id|index)?", re.I)
_LOOK_ALIKES = str.maketrans("\u2212\u2013\u00a0\u202f\u2009", "--   ")
_SEPARATORS = {";": "semicolons", "|": "bars", "\t": "tabs", ",": "commas", " ": "spaces"}
_SURE_COUNT = 4
"""A run 0, 1, 2, ... of this length beside other numbers is no accident."""


class _Row(NamedTuple):
    number: int
    cells: list[str]


def matrix(text: str) -> tuple[Variable, tuple[str, ...]]:
    """The matrix, and notes on how it was read."""
    lines = {
        number: line
        for number, line in enumerate(text.translate(_LOOK_ALIKES).rstrip("\x1a").split("\n"), 1)
        if line.strip(' \t,;|"[]') and not _COMMENT.match(line.lstrip(' "'))
    }
    separator = _separator(list(lines.values()))
    rows = [_Row(number, _cells(number, line, separator)) for number, line in lines.items()]
    headings = 0
    while headings < len(rows) and _is_heading(rows[headings], len(rows[-1].cells)):
        headings += 1
    if headings == len(rows):
        raise InputError("it has no rows of numbers")
    headings += _numbers_the_columns(rows[headings:])
    notes = [f"separated by {_SEPARATORS[separator]}"]
    notes += [f"row {row.number} skipped as a heading" for row in rows[:headings]]
    rows, header = rows[headings:], rows[headings - 1] if headings else None
    margin = min(next(n for n, cell in enumerate([*row.cells, "."]) if cell) for row in rows)
    if _labels_the_rows(rows, header, margin):
        margin += 1
        notes.append(f"column {margin} skipped as row labels")
    _require_rectangle(rows, margin)
    if header and separator != " ":
        _require_header_fits(header, rows[0], lines[rows[0].number].count(separator) + 1)
    decimal_comma = separator in ";|\t" and _has_decimal_commas(rows, margin)
    values = np.array([_values(row, margin, decimal_comma) for row in rows])
    if not text.rstrip(" \x1a").endswith("\n"):
        _require_whole_end(rows, margin)
    notes += ["decimal commas"] * decimal_comma
    return in_memory("", values if values.imag.any() else values.real), tuple(notes)


def _separator(lines: list[str]) -> str:
    """Judged on rows of numbers alone, since a title can hold any character."""
    rows = [line for line in lines[:20] + lines[-20:] if _ONLY_NUMBERS.fullmatch(line)] or lines[
        -1:
    ]
    sample = "\n".join(re.sub('"[^"]*"', "0", row).strip(" \t;]") for row in rows)
    sample = re.sub(r"\t*,\t+|\t+,", ",", sample)
    return next((separator for separator in _SEPARATORS if separator in sample), " ")


def _cells(number: int, line: str, separator: str) -> list[str]:
    line = line.rstrip(" \t;]").lstrip(" [")
    if separator == " ":
        line = re.sub(r"\([^()]*\)", lambda match: match[0].replace(" ", ""), line)
        cells = re.sub(r"(?<=[\d.]) +([+-]) +", r"\1", line).split()
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip(" \t\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    if re.fullmatch(rf"{_REAL} *\*", line.strip(), re.I):
        raise InputError(
            f"row {number}: {line.strip()!r} is the scale of a MATLAB display, which keeps few "
            "digits: write the matrix with writematrix or save"
        )
    for left, right in pairwise(cells) if separator == " " else ():
        if re.fullmatch(rf"[+-]?{_REAL} [+-]{_REAL}[ij]", f"{left} {right}", re.I):
            raise InputError(
                f"row {number}: '{left} {right}' could be one number or two: "
                "separate the columns with commas"
            )
    return cells


def _is_heading(row: _Row, width: int) -> bool:
    """A row of values with a slip in it must not pass for one, or a user would vanish."""
    cells = [cell for cell in row.cells if cell]
    values = [cell for cell in cells if _LIKE_A_VALUE.match(cell)]
    if not values:
        return True
    if any(re.search(r"\d[ij]\b", cell) for cell in values):
        return False
    words = re.findall(r"[^\W\d_]{3,}", re.sub(_MISSING, "", " ".join(cells), flags=re.I))
    if len(row.cells) == width:
        return len(words) > len(values)
    return bool(words) and (len(cells) == 1 or len(values) <= len(words))


def _is_count(cells: list[str]) -> bool:
    return any(cells == [str(first + n) for n in range(len(cells))] for first in (0, 1))


def _is_numbering(where: str, cells: list[str], others: list[str]) -> bool:
    """Whether these cells count from 0 or 1 beside values of another kind."""
    if len(cells) < 2 or not _is_count(cells):
        return False
    whole = [cell for cell in others if cell.lstrip("+-").isdecimal()]
    alike, long = any(cell != "0" for cell in whole), len(cells) >= _SURE_COUNT
    if len(whole) == len(others) or (alike and not long):
        return False
    if alike or not long:
        raise InputError(
            f"{where} ({', '.join(cells)}) could be numbering or values: "
            "remove it, or write the values with a decimal point"
        )
    return True


def _numbers_the_columns(rows: list[_Row]) -> bool:
    """Whether the first row is the 0, 1, 2, ... that pandas writes as a header."""
    first = rows[0].cells
    has_corner = len(rows) > 1 and len(first) > 1 and rows[1].cells[0]
    if has_corner and _INDEX_HEADS.fullmatch(first[0]) and _is_count(first[1:]):
        return True
    others = [cell for row in rows[1:] for cell in row.cells[1:]]
    return _is_numbering(f"row {rows[0].number}", first, others)


def _labels_the_rows(rows: list[_Row], header: _Row | None, column: int) -> bool:
    if min(len(row.cells) for row in rows) < column + 2:
        return False
    labels = [row.cells[column] for row in rows]
    if all(label and not _LIKE_A_VALUE.match(label) and _number(label) is None for label in labels):
        return len(rows) > 1 or header is not None
    head = header.cells[column] if header and len(header.cells) == len(rows[0].cells) else "?"
    if _INDEX_HEADS.fullmatch(head) and all(map(str.isdecimal, labels)):
        return True
    others = [cell for row in rows for cell in row.cells[column + 1 :]]
    return _is_numbering(f"column {column + 1}, from row {rows[0].number}", labels, others)


def _require_rectangle(rows: list[_Row], margin: int) -> None:
    widths = [len(row.cells) for row in rows]
    usual = rows[widths.index(max(sorted(set(widths), reverse=True), key=widths.count))]
    for row in rows:
        if len(row.cells) != len(usual.cells):
            count = len(row.cells) - margin
            has = f"{count} values" if count > 1 else f"only {''.join(row.cells)[:40]!r}"
            raise InputError(
                f"row {row.number} has {has}, "
                f"where row {usual.number} has {len(usual.cells) - margin} values"
            )


def _require_header_fits(header: _Row, row: _Row, written: int) -> None:
    """`written` counts the row's cells with the empty ones at its end."""
    if len(row.cells) < len(header.cells) == written:
        raise InputError(f"row {row.number}, column {len(row.cells) + 1}: the cell is empty")
    doubled = len(row.cells) == 2 * len(header.cells) > 2
    if doubled and all(cell.lstrip("+-").isdecimal() for cell in row.cells[::2]):
        raise InputError(
            f"row {row.number} has twice the columns of its header, as if commas were both "
            "separators and decimal marks: separate the columns with semicolons"
        )


def _has_decimal_commas(rows: list[_Row], margin: int) -> bool:
    comma, point = (
        next((row.number for row in rows if mark in "".join(row.cells[margin:])), None)
        for mark in ",."
    )
    if comma and point:
        raise InputError(
            f"row {comma} has a comma inside a value and row {point} has a point: "
            "use one decimal mark, and no thousands separator"
        )
    return comma is not None


def _values(row: _Row, margin: int, decimal_comma: bool) -> list[complex]:
    values = []
    for column, cell in enumerate(row.cells[margin:], margin + 1):
        value = _number(cell.replace(",", ".") if decimal_comma else cell)
        if value is None or value - value != 0:
            cause = "is not a number such as 1.5-2e-3i" if value is None else "is NaN or infinite"
            what = f"{cell[:40]!r} {cause}" if cell else "the cell is empty"
            raise InputError(f"row {row.number}, column {column}: {what}")
        values.append(value)
    return values


def _number(cell: str) -> complex | None:
    # Around a real number, brackets can be a spreadsheet's minus sign.
    bracketed = cell.startswith("(") and cell.lower().endswith(("i)", "j)"))
    match = _NUMBER.fullmatch(cell[1:-1].strip() if bracketed else cell)
    if match is None:
        return None
    if match["real"] is None:
        return complex(0, float(match["lone_sign"] + (match["lone"] or "1")))
    imaginary = float(match["sign"][-1] + (match["imag"] or "1")) if match["unit"] else 0
    return complex(float(match["real"]), imaginary)


def _require_whole_end(rows: list[_Row], margin: int) -> None:
    """A file cut inside its last value can still end in a valid real number."""
    *others, last = (cell.rstrip(")").lower() for row in rows for cell in row.cells[margin:])
    units = ("i", "j", "im")
    if len(others) >= 8 and not last.endswith(units) and all(c.endswith(units) for c in others):
        raise InputError(
            f"row {rows[-1].number} ends in {last!r}, with no imaginary part and no line end: "
            "the file looks truncated"
        )
