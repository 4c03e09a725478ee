"""The search for a formula's discrete variables, which comes before its run."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from pdd import BlockError, InputError, Penalty, Problem, Runs, Stop
from pdd_blocks.automatic.parts import Part
from pdd_blocks.point import Point
from pdd_blocks.search import Search
from pdd_blocks.smooth.space import Values

Within = Callable[[Mapping[str, Any], Values, Penalty | None], Problem[Any]]


class _FormulaSearch(Search[Point]):
    """Refines as `minimize` would: `within` gives its problem for other sets and another start."""

    def __init__(self, whole: Part, within: Within, values: Values, runs: Runs) -> None:
        objective, equal, below_zero = whole.functions(values)
        super().__init__(
            objective, values, whole.sets, equal=equal, below_zero=below_zero, runs=runs
        )
        self._problem, self._formula = within, whole.gauge.formula

    def _refined(
        self, point: Point, sets: Mapping[str, Any], steps: int, tolerance: float
    ) -> Point:
        try:
            result = self.runs.solve(self._problem(sets, point.values, point.penalty))
        except (BlockError, InputError):  # A relaxed or rounded point may be outside the domain.
            return point
        made = self.point(self._formula.values(result.state))
        penalty = Penalty(result.rho, result.duals) if result.status == "converged" else None
        return attrs.evolve(made, penalty=penalty, status=result.status)


def searched(
    whole: Part,
    within: Within,
    stop: Stop,
    afresh: bool,
    state: Any,
    penalty: Penalty,
    deadline: float,
) -> tuple[Any, Penalty]:
    """The best discrete choice that the search finds, with the rest and the duals solved for it."""
    runs = Runs(seconds=deadline - time.perf_counter())
    formula = whole.gauge.formula
    values, rounded = formula.values(state), formula.project(formula.start)
    if afresh:  # The engine has rounded the start, and a relaxation can use it as it was given.
        same = [n for n in whole.grids if np.allclose(values[n], rounded[n], rtol=1e-2, atol=0)]
        values |= {name: formula.start[name] for name in same}
    search = _FormulaSearch(whole, within, values, runs)
    search.feasible = stop.violation
    point = search.solve() if afresh else search.polish(search.point(search.start))
    if point.penalty is not None:
        penalty = attrs.evolve(penalty, duals=point.penalty.duals)
    return type(state)(**point.values), penalty
