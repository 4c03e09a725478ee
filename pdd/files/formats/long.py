"""Long tables: one row an entry, with index columns that say where it belongs."""

import math
import re
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pdd.arrays import Array
from pdd.errors import InputError
from pdd.files.formats import labels
from pdd.files.formats.labels import Line
from pdd.files.formats.spelling import is_blank, natural

_ROW_COUNTER = re.compile(r"|unnamed: 0|id|idx|index|row|no\.?|#", re.I)
# Every choice among the columns is weighed, so their number is bounded.
_MOST_COLUMNS = 12
# A doubled entry counts as so many missing ones, or a sparse table would seem to lack an index.
_DOUBLED = 4
# Columns that would leave all but one entry in so many missing are no indices together.
_SPARSEST = 100


class Index(NamedTuple):
    """A column's distinct cells in rising order, and each row's position among them."""

    line: Line
    levels: list[str]
    codes: Array

    @classmethod
    def of(cls, line: Line) -> "Index":
        if np.isfinite(line.values).all():
            _, firsts, codes = np.unique(line.values.real, return_index=True, return_inverse=True)
            return cls(line, [line.cells[n] for n in firsts], codes)
        levels = sorted(set(line.cells), key=lambda cell: (natural(cell), cell))
        position = {level: n for n, level in enumerate(levels)}
        return cls(line, levels, np.array([position[cell] for cell in line.cells]))

    @property
    def is_whole(self) -> bool:
        return labels.is_whole(self.line.values)

    @property
    def is_text(self) -> bool:
        return not np.isfinite(self.line.values).all()

    def __str__(self) -> str:
        first, last = self.levels[0][:40], self.levels[-1][:40]
        span = f"{len(self.levels)} from {first} to {last}" if len(self.levels) > 1 else first
        return f"{self.line.name} ({span})"


def indices_among(lines: Sequence[Line], row_numbers: Sequence[int]) -> list[Index]:
    """The columns that together come nearest to one row for each entry, in the file's order."""
    rows = len(row_numbers)
    named = [line for line in lines if line.name and not labels.REMARK_NAME.search(line.name)]
    found = [Index.of(line) for line in named if not any(map(is_blank, set(line.cells)))]
    # Other numbers than whole ones can be an index too, such as frequencies, if they recur.
    varied = [
        one
        for one in found
        if 1 < len(one.levels) < (rows if one.is_whole or one.is_text else rows // 2 + 1)
    ]
    varied.sort(key=lambda one: (not one.is_whole, not one.is_text))
    chosen = _best_grid(varied[:_MOST_COLUMNS], rows)
    if 2 * len(np.unique(_places(chosen, rows))) <= rows:
        # A column with a value for each row fits any table, so it comes last.
        own = [one for one in found if one.is_whole and len(one.levels) == rows]
        own = [one for one in own if not _ROW_COUNTER.fullmatch(one.line.name or "")]
        chosen = own[:1] or chosen
    if len(np.unique(_places(chosen, rows))) < rows:
        _require_no_gaps(named, row_numbers)
    kept = {one.line.place for one in chosen}
    constant = {one.line.place for one in found if one.is_whole and len(one.levels) == 1}
    return [one for one in found if one.line.place in kept | constant] if kept else []


def _require_no_gaps(lines: Sequence[Line], row_numbers: Sequence[int]) -> None:
    """Merged cells leave an index only in the first row of its run."""
    for line in lines:
        known = np.isfinite(line.values)
        if known.any() and not known.all() and labels.is_whole(line.values[known]):
            raise InputError(
                f"row {row_numbers[int(known.argmin())]}, {line}: the index is missing"
            )


def _best_grid(indices: list[Index], rows: int) -> list[Index]:
    """The choice with the fewest missing and doubled entries, and then the fewest columns."""
    choices = [some for n in range(len(indices)) for some in combinations(indices, n + 1)]
    best, fewest = [], math.inf
    for some in sorted(choices, key=lambda some: abs(_size(some) - rows)):
        if abs(_size(some) - rows) >= min(fewest, _SPARSEST * rows):
            break
        filled = len(np.unique(_places(some, rows)))
        if (faults := _size(some) - filled + _DOUBLED * (rows - filled)) < fewest:
            best, fewest = list(some), faults
    return best


def _shape(indices: Sequence[Index]) -> tuple[int, ...]:
    return tuple(len(index.levels) for index in indices)


def _size(indices: Sequence[Index]) -> int:
    return math.prod(_shape(indices))


def _places(indices: Sequence[Index], rows: int) -> Array:
    """Each row's flat position in the array."""
    places = np.zeros(rows, int)
    for index in indices:
        places = places * len(index.levels) + index.codes
    return places


class Repeated(InputError):
    """Every entry has several rows, as many each: the table may just leave out an index."""


def arranged(values: Array, indices: Sequence[Index], row_numbers: Sequence[int]) -> Array:
    """The entries with an axis for each index. A missing or doubled one is refused by name."""

    def entry(place: int) -> str:
        at = zip(indices, np.unravel_index(place, _shape(indices)), strict=True)
        return ", ".join(f"{index.line.name} {index.levels[n][:40]}" for index, n in at)

    places = _places(indices, len(values))
    counts = np.bincount(places, minlength=_size(indices))
    if counts.max() > 1:
        first, second = np.flatnonzero(places == counts.argmax())[:2]
        twice = f"{entry(places[first])} is doubled, in rows {row_numbers[first]} and "
        twice += str(row_numbers[second])
        if counts.min() == counts.max():
            raise Repeated(f"{twice}, and so is every entry: add the column that tells them apart")
        raise InputError(f"{twice}: each entry needs exactly one row")
    if missing := np.count_nonzero(counts == 0):
        raise InputError(
            f"the row for {entry(int(counts.argmin()))} is missing ({missing} of {len(counts)} "
            "entries are): each entry needs one, even if it is zero"
        )
    return values[places.argsort()].reshape(_shape(indices))


def nesting(indices: Sequence[Index]) -> tuple[int, ...] | None:
    """The axes from the slowest to the fastest, if the rows run through them as nested loops do."""
    changes = [np.count_nonzero(np.diff(index.codes)) for index in indices]
    order = tuple(np.argsort(changes, kind="stable").tolist())
    shape = _shape([indices[n] for n in order])
    for axis, n in enumerate(order):
        codes = np.moveaxis(indices[n].codes.reshape(shape), axis, 0).reshape(shape[axis], -1)
        if (codes != codes[:, :1]).any():
            return None
    return order
