"""From a table's columns to its array, as the header says: parts joined, and rows in place."""

from itertools import pairwise

import numpy as np
from attrs import evolve

from pdd.arrays import Array
from pdd.errors import InputError
from pdd.files.formats import columns, labels, long
from pdd.files.formats.columns import Row
from pdd.files.formats.labels import Line
from pdd.files.formats.parts import Pairs, entries_of, pairs_in, require_partners
from pdd.files.variables import Header, Variable, in_memory


def array_of(
    rows: list[Row], header: Row | None, numeric: list[int], text: set[int], decimal_comma: bool
) -> tuple[Variable, list[str]]:
    """The entries without their labels, and notes. `decimal_comma` says if one is possible."""
    lines = columns.lines_of_columns(rows, header, sorted({*numeric, *text}), text, decimal_comma)
    if header and lines[numeric[0]].name is None:
        _require_nothing_said(header, rows[0])
    named, pairs = _named_entries(lines)
    is_long = len(named) == (2 if pairs else 1)
    beside = [line for n, line in lines.items() if n not in named]
    indices = long.indices_among(beside, [row.number for row in rows]) if is_long else []
    data = named if pairs or indices else columns.data_columns(rows, lines, text)
    has_commas = decimal_comma and columns.has_decimal_commas(rows, list(data))
    written = np.stack([line.values for line in data.values()], 1)
    columns.require_numbers(rows, list(data), written, decimal_comma)
    if pairs:
        joined, notes = entries_of(pairs, list(lines.values()))
        values = joined.T
    elif indices:
        values, notes = written, []
    else:
        across = columns.lines_of_rows(rows, list(data), written, min(text, default=None))
        values, notes = _plain(list(data.values()), across, written, [lines[n] for n in text])
    variable = in_memory("", written if written.imag.any() else written.real)
    if indices:
        variable, notes = _placed(values, indices, rows, variable, notes)
    elif values is not written:
        variable = evolve(in_memory("", values), header=Header(variable))
    used = {line.place for line in [*data.values(), *(index.line for index in indices)]}
    skipped = [_skipped(line, n in text) for n, line in lines.items() if line.place not in used]
    return variable, skipped + ["decimal commas"] * has_commas + notes


def _require_nothing_said(header: Row, first: Row) -> None:
    """A header that fits no row is a title, unless alternate columns would then be misread."""
    pairs = pairs_in(header.cells)
    if pairs and len(pairs.places) > 1:
        order = [n for pair in pairs.places for n in pair]
        if pairs.polar or any(a > b for a, b in pairwise(order)):
            raise InputError(
                f"row {header.number} names the entries' parts in {len(header.cells)} cells, "
                f"but row {first.number} has {len(first.cells)}: give each column one name"
            )


def _named_entries(lines: dict[int, Line]) -> tuple[dict[int, Line], Pairs | None]:
    """The columns that the header names as two parts, or else the only complex one."""
    numbers, every = list(lines), list(lines.values())
    if complexes := {n: line for n, line in lines.items() if line.is_complex}:
        return complexes if len(complexes) == 1 and not labels.series_of(every) else {}, None
    if (pairs := pairs_in([line.name or "" for line in every])) is None:
        return {}, None
    paired = {numbers[n] for pair in pairs.places for n in pair}
    others = [line for n, line in lines.items() if n not in paired]
    series = labels.series_of([line for line in others if not labels.is_whole(line.values)])
    # Beside h0, h1, h2, a magnitude and a phase are remarks on the row.
    if not pairs.lone and sum(labels.stem(line.name) in series for line in others) > len(paired):
        return {}, None
    for line in others:
        if not line.name and np.isfinite(line.values).all() and not labels.is_whole(line.values):
            raise InputError(f"{line} has no name, so the header does not say which part it is")
    require_partners(pairs, every)
    return {n: line for n, line in lines.items() if n in paired}, pairs


def _plain(
    down: list[Line], across: list[Line], written: Array, texts: list[Line]
) -> tuple[Array, list[str]]:
    """For a header that names no parts. The rows' labels still may."""
    is_real = not written.imag.any()
    for names in (line.cells for line in texts if is_real):
        if (pairs := pairs_in(names)) and 2 * len(pairs.places) + len(pairs.lone) == len(names):
            named = [line._replace(name=name) for line, name in zip(across, names, strict=True)]
            require_partners(pairs, named)
            return entries_of(pairs, named)
    series = labels.series_of(down)
    labels.require_one_series(down, series)
    labels.require_alike(down, series)
    if not is_real:
        live = [line for line in across if line.values.any()]  # A row of zeros is data.
        labels.require_alike(live, labels.series_of(live))
    note = "columns kept in the file's order, which is not that of their names"
    return written, [note] * labels.is_out_of_order(down, series)


def _placed(
    values: Array, indices: list[long.Index], rows: list[Row], written: Variable, notes: list[str]
) -> tuple[Variable, list[str]]:
    try:
        array = long.arranged(values[:, 0], indices, [row.number for row in rows])
    except long.Repeated as error:
        header = Header(written, repeats=str(error))
        return evolve(in_memory("", values), header=header), [*notes, str(error)]
    names = tuple(index.line.name or "" for index in indices)
    variable = evolve(in_memory("", array), header=Header(written, names, long.nesting(indices)))
    return variable, [*notes, f"one row an entry with the axes {' by '.join(map(str, indices))}"]


def _skipped(line: Line, is_text: bool) -> str:
    is_numbering = not line.name and labels.is_count(line.cells)
    return f"{line} skipped as {'text' if is_text else 'numbering' if is_numbering else 'labels'}"
