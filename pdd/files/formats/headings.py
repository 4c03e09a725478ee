"""The rows that stand around a table's numbers: titles, the header, and totals."""

import re
from itertools import zip_longest

from pdd.files.formats import labels
from pdd.files.formats.columns import Row
from pdd.files.formats.parts import pairs_in
from pdd.files.formats.spelling import LIKE_A_VALUE, MISSING, has_unit, is_text, number

_TOTAL = re.compile(r"\W*(?:(?:grand |sub)?totals?|sum|mean|average|avg|median|std)\W*", re.I)


def count_headings(rows: list[Row]) -> int:
    """How many of the first rows are titles or headers."""
    for count, row in enumerate(rows):
        above = rows[count - 1].cells if count else []
        if _numbers_the_parts(above, row.cells):
            continue
        if _fills_the_parts(above, row.cells) or not _is_heading(row, len(rows[-1].cells)):
            return count + _numbers_the_columns(rows[count:])
    return len(rows)


def header_of(headings: list[Row], comments: list[Row], first: Row) -> Row | None:
    """The row that names the columns. To name two parts, it may be two rows, or a comment."""
    # Below a header of two rows, pandas gives the index's name a row of its own.
    wide = [row for row in headings if len(row.cells) > 1][-2:]
    options = [*wide[-1:], *comments]
    if len(wide) == 2 and len(wide[0].cells) >= len(wide[1].cells):
        both = zip_longest(wide[0].cells, wide[1].cells, fillvalue="")
        options.insert(0, Row(wide[1].number, [" ".join(names).strip() for names in both]))
    for at, names in options:
        # Remarks at a row's end may have no name, and R writes none above its row names.
        if all(map(is_text, first.cells[len(names) :])):
            names = names + [""] * (len(first.cells) - len(names))
        elif "." not in first.cells[0]:
            names = ["", *names]
        if len(names) >= len(first.cells) and pairs_in(names):
            return Row(at, names)
    return headings[-1] if headings else None


def is_total(row: Row) -> bool:
    """Whether the row's label says that it sums up the others."""
    return bool(_TOTAL.fullmatch(next(filter(None, row.cells), "")))


def _is_heading(row: Row, width: int) -> bool:
    """A row of values with a slip in it must not pass for one, or a user would vanish."""
    cells = [cell for cell in row.cells if cell]
    values = [cell for cell in cells if LIKE_A_VALUE.match(cell)]
    if not values or (all(number(cell) is None for cell in cells) and pairs_in(cells)):
        return True
    if any(re.search(r"\d[ij]\b", cell) for cell in values):
        return False
    if sum(bool(re.fullmatch(r"[-+]?\d*[.,]\d+(e[-+]?\d+)?", cell, re.I)) for cell in values) > 3:
        return False  # However long its remark is.
    words = re.findall(r"[^\W\d_]{3,}", re.sub(MISSING, "", " ".join(cells), flags=re.I))
    if len(row.cells) == width:
        return len(words) > len(values)
    return bool(words) and (len(cells) == 1 or len(values) <= len(words))


def _below_parts(names: list[str], cells: list[str]) -> list[tuple[str, str]]:
    pairs = pairs_in(names) if len(names) == len(cells) else None
    return [(cells[first], cells[second]) for first, second in pairs.places] if pairs else []


def _fills_the_parts(names: list[str], cells: list[str]) -> bool:
    """Whether there are numbers below the names of two parts, however many words are beside."""
    below = _below_parts(names, cells)
    return any(number(cell.replace(",", ".")) is not None for pair in below for cell in pair)


def _numbers_the_parts(names: list[str], cells: list[str]) -> bool:
    """Whether the cells are the 0, 1, 0, 1 that pandas writes below real, real, imag, imag."""
    below = _below_parts(names, cells)
    alike = len(below) > 1 and all(first == second for first, second in below)
    return alike and len(set(names)) < len(names) and labels.is_count([n for n, _ in below])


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
