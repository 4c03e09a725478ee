"""Reading a run's history: has it converged, run away, or got stuck?"""

from collections.abc import Sequence

from pdd.engine.policies import Stop
from pdd.engine.result import Row, Status

RETREAT_FACTOR = 0.1
MOST_RETREATS = 12

_RUNAWAY_DROP = 1e12
_HOPELESS_TIGHTENING = 1e-7
_SMALLEST_RHO = 1e-100
_STALL_WINDOW = 25


def ran_away(value: float, first: float) -> bool:
    """Whether an inner loop that began at `first` is heading for minus infinity."""
    return value < first - _RUNAWAY_DROP * (1 + abs(first))


def verdict(rows: Sequence[Row], stop: Stop) -> Status | None:
    """The status that ends the run after these iterations, or None to go on."""
    last = rows[-1]
    feasible = last.violation <= stop.violation
    if feasible and last.optimality <= stop.optimality:
        return Status.CONVERGED
    if not feasible and _tightening_is_futile(rows):
        return Status.INFEASIBLE
    if last.rho < _SMALLEST_RHO or _stands_still(rows, feasible):
        return Status.STALLED
    return None


def _tightening_is_futile(rows: Sequence[Row]) -> bool:
    """The penalty grew by orders of magnitude and the violation kept its size."""
    last = rows[-1]
    for row in reversed(rows):
        if not 0.9 * row.violation <= last.violation <= 1.1 * row.violation:
            return False
        if last.rho <= _HOPELESS_TIGHTENING * row.rho:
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
