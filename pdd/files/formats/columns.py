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


def data_of(
    rows: list[Row], header: Row | None, numeric: list[int], text: set[int], decimal_comma: bool
) -> tuple[Array, list[str]]:
    """The values without their labels, and notes. `decimal_comma` says if one is possible."""
    names = header.cells if header else []
    # A title is no header, but a header may name remarks that no row has.
    fits = max([*numeric, *text]) < len(names) and all(
        map(labels.LABEL_NAME.search, names[max([*numeric, *text]) + 1 :])
    )

    def column(n: int) -> Line:
        cells = [row.cells[n] for row in rows] if n not in text else []
        values = [number(cell.replace(",", ".") if decimal_comma else cell) for cell in cells]
        array = np.array([math.nan if value is None else value for value in values], complex)
        return Line(f"column {n + 1}", names[n] if fits else None, cells, array)

    columns = {n: column(n) for n in numeric}
    series = labels.series_of(list(columns.values()))
    notes = {n: f"{column(n)} skipped as text" for n in text}
    for line in map(column, text):
        if labels.stem(line.name) in series:
            raise InputError(f"{line} is named like the columns of numbers, but holds text")
    named = [n for n, line in columns.items() if labels.is_named_as_label(line, series)]
    if len(named) < len(columns):
        notes |= {n: f"{columns.pop(n)} skipped as labels" for n in named}
    for n, line in list(columns.items()):
        others = (cell for other in columns.values() if other is not line for cell in other.cells)
        where = f"{line}, from row {rows[0].number}"
        if labels.stem(line.name) not in series and labels.is_numbering(where, line.cells, others):
            notes[n] = f"{columns.pop(n)} skipped as numbering"
    has_commas = decimal_comma and _has_decimal_commas(rows, list(columns))
    values = np.stack([line.values for line in columns.values()], 1)
    _require_numbers(rows, list(columns), values, decimal_comma)
    labels.require_one_series(list(columns.values()), series)
    labels.require_alike(list(columns.values()), series)
    if values.imag.any():
        _require_rows_alike(rows, list(columns), values, min(text, default=None))
    remarks = [notes[n] for n in sorted(notes)] + ["decimal commas"] * has_commas
    if labels.is_out_of_order(list(columns.values()), series):
        remarks.append("columns kept in the file's order, which is not that of their names")
    return values, remarks


def _has_decimal_commas(rows: list[Row], columns: list[int]) -> bool:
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


def _require_numbers(rows: list[Row], columns: list[int], values: Array, comma: bool) -> None:
    if not (finite := np.isfinite(values)).all():
        down, across = divmod(int(finite.argmin()), len(columns))
        cell = rows[down].cells[columns[across]]
        value = number(cell.replace(",", ".") if comma else cell)
        cause = "is not a number such as 1.5-2e-3i" if value is None else "is NaN or infinite"
        what = f"{cell[:40]!r} {cause}" if cell else "the cell is empty"
        raise InputError(f"row {rows[down].number}, column {columns[across] + 1}: {what}")


def _require_rows_alike(
    rows: list[Row], columns: list[int], values: Array, names: int | None
) -> None:
    """A table can lie the other way round, with its labels in a row. A row of zeros is data."""
    lines = [
        Line(
            f"row {row.number}",
            "".join(row.cells[names : names + 1]) if names is not None else None,
            [row.cells[n] for n in columns],
            own,
        )
        for row, own in zip(rows, values, strict=True)
        if own.any()
    ]
    labels.require_alike(lines, labels.series_of(lines))
