"""One matrix as CSV or plain text. What is skipped is reported; what is unclear, refused."""

import csv
import re
from itertools import pairwise

from pdd.errors import InputError
from pdd.files.formats import labels
from pdd.files.formats.columns import Row, columns_of_numbers, columns_of_text, data_of
from pdd.files.formats.spelling import LIKE_A_VALUE, MISSING, REAL, has_unit, is_text
from pdd.files.variables import Variable, in_memory

_COMMENT = re.compile(rf"(?!{MISSING})(?:#|%|//|sep=.$)", re.I)
_ONLY_NUMBERS = re.compile(r"""[-+.,;|()\[\]"'*\seEiIjJm]*\d[-+.,;|()\[\]"'*\s\deEiIjJm]*""")
_QUOTED = re.compile('"([^"]*)"')
_SPLIT = re.compile(r"[-+]?\d+,\d+(?:e[-+]?\d+)?", re.I)
_LOOK_ALIKES = str.maketrans("\u2212\u2013\u00a0\u202f\u2009", "--   ")
_SEPARATORS = {";": "semicolons", "|": "bars", "\t": "tabs", ",": "commas", " ": "spaces"}


def matrix(text: str) -> tuple[Variable, tuple[str, ...]]:
    """The matrix, and notes on how it was read."""
    lines = {
        number: line
        for number, line in enumerate(text.translate(_LOOK_ALIKES).rstrip("\x1a").split("\n"), 1)
        if line.strip(' \t,;|"[]') and not _COMMENT.match(line.lstrip(' "'))
    }
    separator = _separator(list(lines.values()))
    rows = [Row(number, _cells(number, line, separator)) for number, line in lines.items()]
    headings = 0
    while headings < len(rows) and _is_heading(rows[headings], len(rows[-1].cells)):
        headings += 1
    if headings == len(rows):
        raise InputError("it has no rows of numbers")
    headings += _numbers_the_columns(rows[headings:])
    notes = [f"separated by {_SEPARATORS[separator]}"]
    notes += [f"row {row.number} skipped as a heading" for row in rows[:headings]]
    rows, header = rows[headings:], rows[headings - 1] if headings else None
    text_columns = columns_of_text(rows) if len(rows) > 1 or header else set()
    if header and separator != " ":
        written = lines[rows[0].number].count(separator) + 1
        _require_header_fits(header, rows[0], written, text_columns)
    if separator == ",":
        _require_no_split_numbers(rows)
    numeric = columns_of_numbers(rows, text_columns)
    if not text.rstrip(" \x1a").endswith("\n"):
        _require_whole_end(rows, numeric)
    values, remarks = data_of(rows, header, numeric, text_columns, separator in ";|\t")
    return in_memory("", values if values.imag.any() else values.real), (*notes, *remarks)


def _separator(lines: list[str]) -> str:
    """Judged on rows of numbers alone, since a title can hold any character."""
    ends = [_QUOTED.sub(_bare, line) for line in lines[:20] + lines[-20:]]
    rows = [line for line in ends if _ONLY_NUMBERS.fullmatch(line)]
    # If every row has a remark, the run of complex numbers beside it shows the separator.
    runs = (run for line in ends for run in _ONLY_NUMBERS.findall(line[:1000]))
    rows = rows or [run for run in runs if len(re.findall(r"\d[ij]", run)) > 2] or lines[-1:]
    sample = "\n".join(row.strip(" \t;]") for row in rows)
    sample = re.sub(r"\t*,\t+|\t+,", ",", sample)
    return next((separator for separator in _SEPARATORS if separator in sample), " ")


def _bare(quoted: re.Match[str]) -> str:
    """A quoted cell without its quotes, or anything in it that could pass for a separator."""
    return "".join(mark for mark in quoted[1] if mark not in _SEPARATORS) or "0"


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
    if re.fullmatch(rf"{REAL} *\*", line.strip(), re.I):
        raise InputError(
            f"row {number}: {line.strip()!r} is the scale of a MATLAB display, which keeps few "
            "digits: write the matrix with writematrix or save"
        )
    for left, right in pairwise(cells) if separator == " " else ():
        if re.fullmatch(rf"[+-]?{REAL} [+-]{REAL}[ij]", f"{left} {right}", re.I):
            raise InputError(
                f"row {number}: '{left} {right}' could be one number or two: "
                "separate the columns with commas"
            )
    return cells


def _is_heading(row: Row, width: int) -> bool:
    """A row of values with a slip in it must not pass for one, or a user would vanish."""
    cells = [cell for cell in row.cells if cell]
    values = [cell for cell in cells if LIKE_A_VALUE.match(cell)]
    if not values:
        return True
    if any(re.search(r"\d[ij]\b", cell) for cell in values):
        return False
    if sum(bool(re.fullmatch(r"[-+]?\d*[.,]\d+(e[-+]?\d+)?", cell, re.I)) for cell in values) > 3:
        return False  # However long its remark is.
    words = re.findall(r"[^\W\d_]{3,}", re.sub(MISSING, "", " ".join(cells), flags=re.I))
    if len(row.cells) == width:
        return len(words) > len(values)
    return bool(words) and (len(cells) == 1 or len(values) <= len(words))


def _numbers_the_columns(rows: list[Row]) -> bool:
    """Whether the first row is the 0, 1, 2, ... that pandas writes as a header."""
    first, second = rows[0].cells, rows[1].cells if len(rows) > 1 else [""]
    has_corner = len(first) > 1 and second[0]
    if has_corner and labels.INDEX_NAME.fullmatch(first[0]) and labels.is_count(first[1:]):
        return True
    numbered = [n for n, cell in enumerate(first) if not is_text(cell)]
    cells = [first[n] for n in numbered]
    # Names beside the numbers, as in 0,1,2,distance.
    if len(first) > len(cells) > 1 and labels.is_count(cells) and any(map(has_unit, second)):
        return True
    others = (row.cells[n] for row in rows[1:] for n in numbered[1:] if n < len(row.cells))
    return labels.is_numbering(f"row {rows[0].number}", cells, others)


def _require_header_fits(header: Row, row: Row, written: int, text: set[int]) -> None:
    """`written` counts the row's cells with the empty ones at its end."""
    for n in range(len(row.cells), written if written == len(header.cells) else 0):
        if n not in text and not labels.LABEL_NAME.search(header.cells[n]):
            raise InputError(f"row {row.number}, column {n + 1}: the cell is empty")
    doubled = len(row.cells) == 2 * len(header.cells) > 2
    if doubled and all(cell.lstrip("+-").isdecimal() for cell in row.cells[::2]):
        raise InputError(
            f"row {row.number} has twice the columns of its header, as if commas were both "
            "separators and decimal marks: separate the columns with semicolons"
        )


def _require_no_split_numbers(rows: list[Row]) -> None:
    """One column with decimal commas looks like two of integers, but for -0,5 or 1,05."""
    if all(len(row.cells) == 2 and _SPLIT.fullmatch(",".join(row.cells)) for row in rows):
        for row in rows:
            if row.cells[0] == "-0" or re.match(r"0\d", row.cells[1]):
                raise InputError(
                    f"row {row.number}: {','.join(row.cells)[:40]!r} looks like one number with "
                    "a decimal comma: write it with a point"
                )


def _require_whole_end(rows: list[Row], columns: list[int]) -> None:
    """A file cut inside its last value can still end in a valid real number."""
    columns = [n for n in columns if len(rows) == 1 or has_unit(rows[0].cells[n])]
    if len(rows[-1].cells) - 1 not in columns:
        return
    *others, last = (row.cells[n] for row in rows for n in columns)
    if len(others) >= 8 and not has_unit(last) and all(map(has_unit, others)):
        raise InputError(
            f"row {rows[-1].number} ends in {last!r}, with no imaginary part and no line end: "
            "the file looks truncated"
        )
