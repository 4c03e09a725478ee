"""From a table's rows of cells to its matrix, leaving out what is not data."""

import math
from typing import NamedTuple

import numpy as np

from pdd.arrays import Array
from pdd.errors import InputError
from pdd.files.formats import labels
from pdd.files.formats.labels import Line
from pdd.files.formats.spelling import is_blank, is_text, number


class Row(NamedTuple):
    number: int
    cells: list[str]


def columns_of_text(rows: list[Row]) -> set[int]:
    """Those with words and no number."""
    words: set[int] = set()
    numbers: set[int] = set()
    for row in rows:
        for n, cell in enumerate(row.cells):
            if n not in numbers and not is_blank(cell):
                (words if is_text(cell) else numbers).add(n)
    return words - numbers


def columns_of_numbers(rows: list[Row], text_columns: set[int]) -> list[int]:
    """The columns that are neither text nor an empty margin. Every row must have them all."""
    margin = min(next(n for n, cell in enumerate([*row.cells, "."]) if cell) for row in rows)
    filled = [[n for n in range(margin, len(row.cells)) if n not in text_columns] for row in rows]
    widths = [len(columns) for columns in filled]
    usual = widths.index(max(sorted(set(widths), reverse=True), key=widths.count))
    for row, count in zip(rows, widths, strict=True):
        if count != widths[usual]:
            has = f"{count} values" if count > 1 else f"only {''.join(row.cells)[:40]!r}"
            raise InputError(
                f"row {row.number} has {has}, "
                f"where row {rows[usual].number} has {widths[usual]} values"
            )
    if not filled[usual]:
        raise InputError("it has no rows of numbers")
    return filled[usual]


def lines_of_columns(
    rows: list[Row], header: Row | None, used: list[int], text: set[int], decimal_comma: bool
) -> dict[int, Line]:
    """These columns with their names and values. `decimal_comma` says if one is possible."""
    names = header.cells if header else []
    # A title is no header, but a header may name remarks that no row has.
    fits = max(used) < len(names) and all(map(labels.LABEL_NAME.search, names[max(used) + 1 :]))

    def column(n: int) -> Line:
        cells = [row.cells[n] if n < len(row.cells) else "" for row in rows]
        values = [None if n in text else _number(cell, decimal_comma) for cell in cells]
        array = np.array([math.nan if value is None else value for value in values], complex)
        return Line(f"column {n + 1}", names[n] if fits else None, cells, array)

    return {n: column(n) for n in used}


def lines_of_rows(
    rows: list[Row], columns: list[int], values: Array, names: int | None
) -> list[Line]:
    """A table can lie the other way round, with its names in a column."""
    return [
        Line(
            f"row {row.number}",
            "".join(row.cells[names : names + 1]) if names is not None else None,
            [row.cells[n] for n in columns],
            own,
        )
        for row, own in zip(rows, values, strict=True)
    ]


def data_columns(rows: list[Row], lines: dict[int, Line], text: set[int]) -> dict[int, Line]:
    """The columns of numbers without those that are labels or numbering."""
    columns = {n: line for n, line in lines.items() if n not in text}
    series = labels.series_of(list(columns.values()))
    for line in map(lines.__getitem__, sorted(text)):
        if labels.stem(line.name) in series:
            raise InputError(f"{line} is named like the columns of numbers, but holds text")
    unnamed = {n: line for n, line in columns.items() if not labels.is_named_as_label(line, series)}
    columns = unnamed or columns
    for n, line in list(columns.items()):
        others = (cell for other in columns.values() if other is not line for cell in other.cells)
        where = f"{line}, from row {rows[0].number}"
        if labels.stem(line.name) not in series and labels.is_numbering(where, line.cells, others):
            del columns[n]
    return columns


def _number(cell: str, decimal_comma: bool) -> complex | None:
    return number(cell.replace(",", ".") if decimal_comma else cell)


def has_decimal_commas(rows: list[Row], columns: list[int]) -> bool:
    comma, point = (
        next((row.number for row in rows for n in columns if mark in row.cells[n]), None)
        for mark in ",."
    )
    if comma and point:
        raise InputError(
            f"row {comma} has a comma inside a value and row {point} has a point: "
            "use one decimal mark, and no thousands separator"
        )
    return comma is not None


def require_numbers(rows: list[Row], columns: list[int], values: Array, comma: bool) -> None:
    if not (finite := np.isfinite(values)).all():
        down, across = divmod(int(finite.argmin()), len(columns))
        cell = "".join(rows[down].cells[columns[across] :][:1])
        value = _number(cell, comma)
        cause = "is not a number such as 1.5-2e-3i" if value is None else "is NaN or infinite"
        what = f"{cell[:40]!r} {cause}" if cell else "the cell is empty"
        raise InputError(f"row {rows[down].number}, column {columns[across] + 1}: {what}")
