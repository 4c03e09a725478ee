"""When finding the Jacobian and fitting L-BFGS to it is worth the time.

Times are rough microseconds, estimated from sizes and never read from a clock, so that runs repeat.
"""

import math

from attrs import define

from pdd_blocks.lbfgs.functions import Costs

_STEP = 100.0  # what a step takes besides its gradient
# For each number in the history, for each in the Jacobian, and for one multiplication in BLAS.
_HISTORY, _JACOBIAN, _PRODUCT = 0.02, 0.01, 2e-4
# For SciPy's calls on a sparse Jacobian, and for each of its rows; and the products that find it.
_SPARSE_CALLS, _SPARSE_ROW, _COLOURED = 2000.0, 2.0, 12
_FREE = 10 * _STEP  # which a Jacobian may take before any step has earned it
_LARGEST_JACOBIAN = 2_000_000  # numbers
# A fit is due once steps have taken so many times as long as it will: after a change of the sets'
# face, after a change of the active constraints, and without either.
_NEW_FACE, _NEW_CONSTRAINTS, _OTHERWISE = 0.1, 0.5, 3.0


@define
class Schedule:
    """Steps first go without the Jacobian, until they have cost as much as it will.

    So an easy problem stays linear in its size, and a hard one takes at most twice as long.

    Attributes:
        structured: whether the Jacobian is in use.
        time: what steps have cost since it was last found, or since they began.
    """

    structured: bool = False
    time: float = 0.0
    _cost: float = 0.0
    _active: tuple[list[bytes], list[bytes]] | None = None

    def due(self, costs: Costs, face: list[bytes], constraints: list[bytes]) -> bool:
        """Counts one more step, and says whether to fit again before it."""
        self.time += _STEP + costs.gradient
        if self._active is not None:
            wait = _OTHERWISE if constraints == self._active[1] else _NEW_CONSTRAINTS
            if self.time < self._cost * (wait if face == self._active[0] else _NEW_FACE):
                return False
        self._active = face, constraints
        return True

    def plan(self, cost: float, numbers: int) -> None:
        """Decides whether a Jacobian at this cost pays, beside a history of so many numbers."""
        self.structured = cost < math.inf and self.affords(cost)
        self._cost = 2 * _STEP + _HISTORY * numbers
        if self.structured:
            self._cost += cost
        elif cost < math.inf:
            self._cost += self.time / _OTHERWISE
            return
        self.time = 0.0

    def affords(self, cost: float) -> bool:
        return self.structured or self.time + _FREE >= cost

    def bring_forward(self, *, now: bool) -> None:
        """Makes the next fit due at once, or as soon as after a change of face."""
        self._active = None if now or not self._active else ([], self._active[1])


def dense_cost(costs: Costs, rows: int, dimension: int, pairs: int) -> float:
    """Of finding a Jacobian row by row, and fitting so many pairs to it."""
    if rows * dimension > _LARGEST_JACOBIAN:
        return math.inf
    products = rows * dimension * (min(rows, dimension) + 2 * pairs)
    return rows * (costs.row + _JACOBIAN * dimension) + _PRODUCT * products


def sparse_cost(costs: Costs, rows: int, dimension: int) -> float:
    """The same for one that a few colours part."""
    return _SPARSE_CALLS + _COLOURED * (costs.row + _JACOBIAN * dimension) + _SPARSE_ROW * rows
