"""Reading a run's history: has it converged, run away, or got stuck?"""

import itertools
from collections.abc import Sequence
from typing import Any

from pdd.engine.policies import Stop
from pdd.engine.problem import Problem
from pdd.engine.result import Row, Status

RETREAT_FACTOR = 0.1
MOST_RETREATS = 12
RETURN_FACTOR = 0.01
MOST_RETURNS = 2

_RUNAWAY_DROP = 1e12
_HOPELESS_TIGHTENING = 1e-7
_NEEDLESS_TIGHTENING = 1e-3
_SMALLEST_RHO = 1e-100
_STALL_WINDOW = 25
_CLOSING_WINDOW = 4


def ran_away(value: float, first: float) -> bool:
    """Whether an inner loop that began at `first` is heading for minus infinity."""
    return value < first - _RUNAWAY_DROP * (1 + abs(first))


def verdict(rows: Sequence[Row], problem: Problem[Any], next_rho: float) -> Status | None:
    """The status that ends the run after these iterations, or None to go on."""
    last, stop = rows[-1], problem.stop
    feasible = is_feasible(last, stop)
    if feasible and last.optimality <= stop.optimality and not _still_closing_in(rows, stop):
        return Status.CONVERGED
    if not feasible and _tightening_is_futile(rows):
        return Status.INFEASIBLE
    if last.held_back and next_rho > last.rho:
        return None
    if last.rho < _SMALLEST_RHO or _stands_still(rows, feasible):
        return Status.STALLED
    if feasible and problem.optimality is None and _frozen(rows):
        return Status.STALLED
    return None


def is_feasible(row: Row, stop: Stop) -> bool:
    """Whether the violation is within the tolerance. A judge's does not depend on the units."""
    if row.relative_violation is None:
        return row.violation <= stop.violation
    return row.relative_violation <= min(stop.violation, stop.optimality)


def _still_closing_in(rows: Sequence[Row], stop: Stop) -> bool:
    """A constraint in large units is held to the tolerance in those too, as far as it can be."""
    if rows[-1].violation <= stop.violation:
        return False
    recent = rows[-_CLOSING_WINDOW:]
    if len(rows) <= _CLOSING_WINDOW or not all(is_feasible(row, stop) for row in recent):
        return True
    return min(row.violation for row in recent) < 0.5 * rows[-1 - _CLOSING_WINDOW].violation


def _tightening_is_futile(rows: Sequence[Row]) -> bool:
    """The penalty grew by orders of magnitude and the violation kept its size."""
    last = rows[-1]
    # A first rho that is far too large looks the same, until the penalty outweighs the objective.
    outweighs = len(rows) > 1 and 0 < abs(last.objective) < min(
        last.violation**2 / last.rho, 1.1 * abs(rows[-2].objective)
    )
    outweighs |= last.errors is not None  # A judge's problem has measured its first rho.
    for row in reversed(rows):
        if not 0.9 * row.violation <= last.violation <= 1.1 * row.violation:
            return False
        if last.rho <= _HOPELESS_TIGHTENING ** (1 if outweighs else 2) * row.rho:
            return True
    return False


def _stands_still(rows: Sequence[Row], feasible: bool) -> bool:
    if len(rows) <= _STALL_WINDOW:
        return False
    old, last = rows[-1 - _STALL_WINDOW], rows[-1]
    if not feasible and (last.rho < old.rho or last.violation < 0.99 * old.violation):
        return False
    flat = abs(last.objective - old.objective) <= 1e-12 * abs(old.objective)
    return flat and last.optimality >= 0.99 * old.optimality


def _frozen(rows: Sequence[Row]) -> bool:
    """The penalty holds the blocks back, the rule does not loosen it, and little improves."""
    for count in range(3, min(len(rows), _STALL_WINDOW + 1)):
        old, *since = rows[-1 - count :]
        if count == _STALL_WINDOW or since[-1].rho < _NEEDLESS_TIGHTENING * old.rho:
            return 2 * sum(row.held_back for row in since) > count and all(
                row.rho <= before.rho and row.optimality > 0.5 * old.optimality
                for before, row in itertools.pairwise([old, *since])
            )
    return False
