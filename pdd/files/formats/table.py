"""One array as CSV or plain text. What is skipped is reported; what is unclear, refused."""

import csv
import re
from itertools import pairwise

from pdd.errors import InputError
from pdd.files.formats import headings, labels
from pdd.files.formats.columns import Row, columns_of_numbers, columns_of_text
from pdd.files.formats.entries import array_of
from pdd.files.formats.lines import lines_of
from pdd.files.formats.spelling import REAL, has_unit
from pdd.files.variables import Variable

_ONLY_NUMBERS = re.compile(r"""[-+.,;|()\[\]"'*\seEiIjJm]*\d[-+.,;|()\[\]"'*\s\deEiIjJm]*""")
_QUOTED = re.compile('"([^"]*)"')
_SPLIT = re.compile(r"[-+]?\d+,\d+(?:e[-+]?\d+)?", re.I)
_SEPARATORS = {";": "semicolons", "|": "bars", "\t": "tabs", ",": "commas", " ": "spaces"}


def matrix(text: str) -> tuple[Variable, tuple[str, ...]]:
    """The array, and notes on how it was read."""
    lines, comment, notes = lines_of(text)
    separator = _separator(list(lines.values()))
    rows = [Row(number, _cells(number, line, separator)) for number, line in lines.items()]
    count = headings.count_headings(rows)
    above, totals = rows[:count], [row for row in rows[count:] if headings.is_total(row)]
    if not (rows := [row for row in rows[count:] if not headings.is_total(row)]):
        raise InputError("it has no rows of numbers")
    notes += [f"separated by {_SEPARATORS[separator]}"]
    notes += [f"row {row.number} skipped as a heading" for row in above]
    notes += [f"row {row.number} skipped as a total" for row in totals]
    comments = [Row(number, _split(line, separator)) for number, line in comment.items()]
    header = headings.header_of(above, comments, rows[0])
    text_columns = columns_of_text(rows) if len(rows) > 1 or header else set()
    if header and separator != " ":
        written = lines[rows[0].number].count(separator) + 1
        _require_header_fits(header, rows[0], written, text_columns)
    if separator == ",":
        _require_no_split_numbers(rows)
    numeric = columns_of_numbers(rows, text_columns)
    if not text.rstrip(" \x1a").endswith("\n"):
        _require_whole_end(rows, numeric)
    variable, remarks = array_of(rows, header, numeric, text_columns, separator in ";|\t")
    return variable, (*notes, *remarks)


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


def _split(line: str, separator: str) -> list[str]:
    line = line.rstrip(" \t;]").lstrip(" [")
    if separator == " ":
        line = re.sub(r"\([^()]*\)", lambda match: match[0].replace(" ", ""), line)
        line = re.sub(r"(?<=\w) +(?=[(\[][a-zA-Z°]+(?:[)\]]|$))", "", line)  # mag0 (dB)
        cells = re.sub(r"(?<=[\d.]) +([+-]) +", r"\1", line).split()
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip(" \t\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _cells(number: int, line: str, separator: str) -> list[str]:
    cells = _split(line, separator)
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
