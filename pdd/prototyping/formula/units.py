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
_MOST_DECADES = 12  # Further down, a value may only be the rounding error of a zero.


@np.errstate(all="ignore")
def first_units(formula: Formula) -> dict[str, float]:
    """That of its start or, if that is zero, of its set or of a step that the functions feel."""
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
    """A power of ten, times the set's extent if it has one. With no clue it is the first tried."""
    functions = [function for function in formula.functions if name in function.names]

    def outputs(size: float) -> Array:
        moved = formula.project(values | {name: np.asarray(values[name] + size * direction)})
        return np.concatenate([[], *(np.ravel(function(moved)) for function in functions)])

    def decades(size: float) -> int:
        """1 if all values that feel a step of this size find it too short, -1 if too long."""
        changes = np.nan_to_num(abs(defined(outputs, size) - before), nan=np.inf)[before != 0]
        shares = changes / abs(before[before != 0])
        if shares.max() < _TOO_SHORT:
            return 1
        return -1 if shares[shares > 0].min() > _TOO_LONG else 0

    first = extent if extent < math.inf else 1.0
    if not np.any(before := np.nan_to_num(defined(outputs, 0.0))) or not (way := decades(first)):
        return first
    sizes = first * 10.0 ** (way * np.arange(1, _MOST_DECADES + 1))
    # One decade further, the step is near the middle of the range.
    return next((float(size * 10.0**way) for size in sizes if decades(size) != way), first)
