"""Telling a table's data from the labels beside it: numbering, names, distances, remarks."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pdd.arrays import Array
from pdd.errors import InputError
from pdd.files.formats.spelling import has_unit

INDEX_NAME = re.compile(r"|unnamed: 0|(?:user|ue|rx|row|index)?[ _]?(?:id|index)?", re.I)
_REMARKS = (
    r"label|class|^[xyz]$|pos(?:ition)?|loc(?:ation)?|dist(?:ance)?|angle|snr|notes?|remarks?"
    r"|comments?"
)
_COUNTERS = "id|idx|index|no|num|number|time(?:stamp)?"
REMARK_NAME = re.compile(rf"(?<![a-z])(?:{_REMARKS})(?![a-z])", re.I)
LABEL_NAME = re.compile(rf"(?<![a-z])(?:{_REMARKS}|{_COUNTERS})(?![a-z])", re.I)
_SURE_COUNT = 4
"""So many numbers of one kind, such as a run 0, 1, 2, ..., are no accident."""
_OUT_OF_SCALE = 10


class Line(NamedTuple):
    """A column or a row. `name` is None without a header, and `values` NaN where no number is."""

    place: str
    name: str | None
    cells: Sequence[str]
    values: Array

    def __str__(self) -> str:
        return f"{self.place} ({self.name[:40]})" if self.name else self.place

    @property
    def is_complex(self) -> bool:
        return bool(self.values.imag.any())


def is_count(cells: Sequence[str]) -> bool:
    """Whether the cells count up from 0 or 1."""
    return any(all(cell == str(n) for n, cell in enumerate(cells, first)) for first in (0, 1))


def is_numbering(where: str, cells: Sequence[str], others: Iterable[str]) -> bool:
    """Whether these cells count from 0 or 1 beside values of another kind."""
    if len(cells) < 2 or not is_count(cells):
        return False
    others = list(others)
    whole = [cell for cell in others if cell.lstrip("+-").isdecimal()]
    alike, long = any(cell != "0" for cell in whole), len(cells) >= _SURE_COUNT
    if len(whole) == len(others) or (alike and not long):
        return False
    if alike or not long:
        raise InputError(
            f"{where} ({_shown(cells)}) could be numbering or values: "
            "remove it, or write the values with a decimal point"
        )
    return True


def series_of(lines: Sequence[Line]) -> set[str]:
    """The stems of the data's names, such as h for h0, h1, h2."""
    complexes = [line for line in lines if line.is_complex]
    names = [line.name or "" for line in complexes or lines]
    counts = Counter(stem(name) for name in names if complexes or not LABEL_NAME.search(name))
    numbered = {stem(name) for name in names if re.search(r"\d", name)}
    return {one for one in numbered if counts[one] > (0 if complexes else 1)}


def stem(name: str | None) -> str:
    """A name without its numbers."""
    return re.sub(r"[\W\d_]", "", name or "").lower() or "0" * bool(name)


def is_named_as_label(line: Line, series: set[str]) -> bool:
    """Whether the header sets this line of real numbers apart from the data."""
    if line.name is None or line.is_complex or stem(line.name) in series:
        return False
    if INDEX_NAME.fullmatch(line.name) and all(map(str.isdecimal, line.cells)):
        return True
    return bool(line.name and (series or LABEL_NAME.search(line.name)))


def is_out_of_order(columns: Sequence[Line], series: set[str]) -> bool:
    """Whether the numbers in one series of names ever fall, as in h1, h10, h2."""
    names = [column.name or "" for column in columns if stem(column.name) in series]
    numbers = [[int(digits) for digits in re.findall(r"\d{1,9}", name)] for name in names]
    return len(series) == 1 and numbers != sorted(numbers)


def require_one_series(columns: Sequence[Line], series: set[str]) -> None:
    """Refuse a complex column whose name stands alone beside numbered ones."""
    odd = [column for column in columns if column.name and stem(column.name) not in series]
    if odd and len(columns) - len(odd) >= max(_SURE_COUNT, 2 * len(odd)):
        raise InputError(
            f"{odd[0]} is not named like the other columns: remove it, or name it like them"
        )


def require_alike(lines: Sequence[Line], series: set[str]) -> None:
    """Refuse a line of real numbers that stands out from the rest, unless its name is theirs."""
    complexes = [line for line in lines if line.is_complex]
    data = complexes or [line for line in lines if not is_whole(line.values)]
    if not data or all(is_whole(line.values) for line in data):
        return
    peak = np.max([abs(line.values) for line in data], 0)
    always_units = bool(complexes) and all(has_unit(cell) for line in data for cell in line.cells)
    for n, line in enumerate(lines):
        if line.is_complex or stem(line.name) in series:
            continue
        sizes = abs(line.values)
        # The reference of a vector of pure phases is real, and has the others' modulus.
        if sizes.any() and np.allclose(sizes, peak, rtol=1e-3, atol=0):
            continue
        if complexes and not any(map(has_unit, line.cells)):
            odd = n in (0, len(lines) - 1) or (always_units and len(sizes) > 1)
        else:
            large = bool(complexes) and (sizes / _OUT_OF_SCALE > peak).mean() >= 0.5
            whole = is_whole(line.values) and (sizes.max() > 1 or sizes.min() < sizes.max())
            odd = (large or whole) and len(data) >= max(_SURE_COUNT, len(lines) / 2)
        if odd:
            kind = "real numbers among complex" if complexes else "whole numbers among other"
            raise InputError(
                f"{line} ({_shown(line.cells)}) has {kind} ones, so it could be labels or "
                "values: remove it, or name it in a header, as id for labels or like the others "
                "(h0, h1, ...) for values"
            )


def is_whole(values: Array) -> bool:
    return bool((values == values.round()).all())


def _shown(cells: Sequence[str]) -> str:
    return ", ".join([*cells[:_SURE_COUNT], *["..."] * (len(cells) > _SURE_COUNT)])
