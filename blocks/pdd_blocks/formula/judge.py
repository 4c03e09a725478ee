"""The judge of a formula's run: which iterates are feasible, and which answer is the best."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from pdd import Block, Penalty, Problem, Status
from pdd.engine.judge import Incumbent, Judge, Reading
from pdd.engine.penalty import peak
from pdd.engine.problem import variables_of
from pdd.prototyping.formula.formula import NUDGE
from pdd_blocks.formula.optimality import (
    KktReading,
    constraint_sizes,
    kkt_reading,
    relative_violations,
    violations,
)
from pdd_blocks.formula.parts import Part
from pdd_blocks.formula.restoration import restored
from pdd_blocks.formula.smoothing import closed_variables
from pdd_blocks.lbfgs.space import Values

_EXACT = 1e-9  # the relative violation of a point that is feasible whatever its multipliers
# Objectives count as equal within so many times the KKT residual, between these limits.
_MARGIN, _FINEST, _COARSEST = 10, 1e-5, 1e-2
_LEAST_COMPARED = 1e-3  # of its change: an objective near zero still needs a size
_SOLVERS_ERROR = 1e-10  # of the objective's change, in the step of a confined block
# An iterate has strayed if a variable has shrunk so, and the relative violation has grown so.
_COLLAPSE, _UNREACHABLE = 0.1, 10.0
_UNFINISHED = (Status.STALLED, Status.ITERATION_LIMIT, Status.TIME_LIMIT)


@frozen(eq=False)
class KktJudge(Judge[Any]):
    """It judges on the user's own functions, and in no units.

    Attributes:
        part: the variables whose constraints the formula knows in full.
        confined: blocks with constraints of their own, for the other variables.
        closed: the variables whose blocks the user wrote.
    """

    part: Part
    confined: Mapping[str, Block[Any]] = field(factory=dict)
    closed: frozenset[str] = frozenset()

    def for_problem(self, problem: Problem[Any], name: str) -> KktJudge:
        """For the problem's blocks as they now are."""
        closed = closed_variables(problem.blocks)
        confined = {
            name: block
            for name, block in problem.blocks.items()
            if hasattr(block, "for_problem") and closed.issuperset(variables_of(name))
        }
        if not (confined or self.confined):
            return evolve(self, closed=closed)
        hidden = {variable for block in confined for variable in variables_of(block)}
        names = [variable for variable in self.part.near if variable not in hidden]
        return KktJudge(evolve(self.part, names=names), confined, closed)

    @np.errstate(all="ignore")
    def read(self, state: Any, penalty: Penalty) -> KktReading:
        unsettled = [self._unsettled(name, state, penalty) for name in self.confined]
        values = self.part.formula.values(state)
        reading = kkt_reading(self.part, values, penalty, max(unsettled, default=0.0))
        self.part.formula.forget()
        return reading

    def _unsettled(self, name: str, state: Any, penalty: Penalty) -> float:
        """Stationarity, from what one more step of this block would gain: the square of a slope."""
        names, output = variables_of(name), self.confined[name](state, penalty)
        before, block = self.part.formula.values(state), evolve(self.part, names=names)
        after = dict(zip(names, output if len(names) > 1 else [output], strict=True))
        lagrangian, scales = block.augmented(before, penalty), block.scales
        old, new = (lagrangian.value(block.space.pack(values)) for values in (before, after))
        change = scales.objective(scales.space.pack(before), penalty).change
        return math.sqrt(max(abs(old - new) / (change or 1.0) - _SOLVERS_ERROR, 0.0))

    @np.errstate(all="ignore")
    def _shares(self, values: Values) -> dict[str, float]:
        """The violation of each constraint, as a share of its size there."""
        formula, scales = self.part.formula, self.part.scales
        excess = violations(formula, {n: one(values) for n, one in formula.constraints.items()})
        if not any(h.any() for h in excess.values()):
            return {}
        sizes = constraint_sizes(scales, scales.space.pack(values))
        shares = {n: peak(h) for n, h in relative_violations(scales, excess, sizes).items()}
        return {name: math.inf if math.isnan(one) else one for name, one in shares.items()}

    @np.errstate(all="ignore")
    def worst(self, values: Values) -> float:
        """The largest of those."""
        return max(self._shares(values).values(), default=0.0)

    @np.errstate(all="ignore")
    def missed(self, state: Any, tolerance: float) -> list[str]:
        shares = self._shares(self.part.formula.values(state))
        return sorted((n for n in shares if shares[n] > tolerance), key=lambda n: -shares[n])

    @np.errstate(all="ignore")
    def first_incumbent(self, start: Any) -> Incumbent | None:
        formula = self.part.formula
        values, given = formula.values(start), formula.project(formula.start)
        nudged = all(
            np.allclose(
                values[name], x, _MARGIN * NUDGE, _MARGIN * NUDGE * formula.units[name].max()
            )
            for name, x in given.items()
        )
        values = given if nudged else values
        # A confined block's own constraints may not hold at the start.
        if self.confined or self.worst(values) > _EXACT:
            return None
        return Incumbent(formula.total(values), type(start)(**values))

    def beats(self, incumbent: Incumbent, reading: Reading) -> bool:
        assert isinstance(reading, KktReading)
        share = min(max(_MARGIN * reading.optimality, _FINEST), _COARSEST)
        size = max(abs(reading.objective), _LEAST_COMPARED * reading.change)
        return incumbent.bound < reading.objective - share * size

    @np.errstate(all="ignore")
    def better(self, state: Any, incumbent: Incumbent, tolerance: float) -> Any:
        formula, scales = self.part.formula, self.part.scales
        values = last = formula.values(state)
        if self.worst(last) > tolerance and not self.confined:
            values = restored(self.part, last, constraint_sizes(scales, scales.space.pack(last)))
        lower = formula.total(values) <= formula.total(formula.values(incumbent.state))
        if not (lower and self.worst(values) <= tolerance):
            return incumbent.state
        return None if values is last else type(state)(**values)

    @np.errstate(all="ignore")
    def strayed(self, before: Any, after: Any, penalty: Penalty) -> bool:
        old, new = self.part.formula.values(before), self.part.formula.values(after)
        if not any(peak(new[name]) < _COLLAPSE * peak(old[name]) for name in old):
            return False
        return self.worst(new) > _UNREACHABLE * max(self.worst(old), 1.0)

    def advice(self, status: Status) -> str:
        suspects = [
            function.label
            for function in self.part.formula.functions
            if function.hides_kinks or any(reads & self.closed for reads in function.kinks.values())
        ]
        if status not in _UNFINISHED or not suspects:
            return ""
        return (
            f"If {' or '.join(suspects)} has a kink, that is the likely cause. Automatic blocks "
            "solve kinks that autograd sees as min, max, abs, norms or clip, and not comparisons."
        )
