"""The size of each variable, before any derivative is known."""

import math
from typing import Any

import numpy as np

from pdd.arrays import Array
from pdd.prototyping.differences import defined, gaussian_like
from pdd.prototyping.formula.formula import Formula
from pdd.prototyping.formula.linearization import Values

_FAR = 1e30  # beyond any set that has a bound
# A step is of the right size if it changes some function by between these shares of its value.
_TOO_SHORT, _TOO_LONG = 1e-2, 1e2
_MOST_DECADES = 20


@np.errstate(all="ignore")
def first_units(formula: Formula) -> dict[str, float]:
    """That of its start or, for a start of zeros, of its set or of a step that the functions feel."""
    start, rng = formula.project(formula.start), np.random.default_rng(0)
    units = {name: float(abs(x).max()) for name, x in start.items()}
    directions = {name: gaussian_like(x, rng) for name, x in start.items() if not units[name]}
    for name, direction in directions.items():
        extent = _extent(formula.sets.get(name), direction)
        # In a product, a variable shows its size only beside factors that are not zero.
        others = {other: start[other] + units[other] * one for other, one in directions.items()}
        units[name] = min(extent, _felt(formula, start | others, name, abs(direction), extent))
    return units


def _extent(where: Any, direction: Array) -> float:
    if where is None:
        return math.inf
    ends = [abs(np.asarray(where.project(way * direction))).max() for way in (_FAR, -_FAR)]
    return float(max(ends)) if 0 < max(ends) < math.sqrt(_FAR) else math.inf


def _felt(formula: Formula, values: Values, name: str, direction: Array, extent: float) -> float:
    """A power of ten, times the set's extent if it has one. With no clue it is the first one tried."""
    functions = [function for function in formula.functions if name in function.names]

    def outputs(size: float) -> Array:
        moved = formula.project(values | {name: np.asarray(values[name] + size * direction)})
        return np.concatenate([[], *(np.ravel(function(moved)) for function in functions)])

    def change(size: float) -> float:
        shares = np.where(before != 0, abs((defined(outputs, size) - before) / before), 0.0)
        return float(np.nan_to_num(shares, nan=np.inf).max())

    first = size = extent if extent < math.inf else 1.0
    if not np.any(before := defined(outputs, 0.0)) or _TOO_SHORT <= (share := change(size)) <= _TOO_LONG:
        return first
    for _ in range(_MOST_DECADES):
        size *= 10 if share < _TOO_SHORT else 0.1
        if (change(size) >= 10 * _TOO_SHORT) if share < _TOO_SHORT else (change(size) <= 0.1 * _TOO_LONG):
            return size
    return first
