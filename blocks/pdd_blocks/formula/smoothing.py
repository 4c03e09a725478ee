"""A formula's kinks as couplings of the engine."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from attrs import evolve, frozen

from pdd import Penalty, Problem
from pdd.engine.diagnosis import ran_away
from pdd.engine.problem import variables_of
from pdd.prototyping.formula.formula import Formula
from pdd_blocks.formula.derived import Automatic
from pdd_blocks.formula.scaling import Scales
from pdd_blocks.formula.solvers.stepping import FAR
from pdd_blocks.lbfgs.space import Values


@frozen(eq=False)
class FormulaSmoothing:
    """`closed` has the variables whose blocks the user wrote, for the functions as they are.

    With `plain`, those blocks also know nothing of weights.
    """

    scales: Scales
    first_value: float
    plain: bool
    closed: frozenset[str] = frozenset()

    def for_problem(self, problem: Problem[Any], name: str) -> FormulaSmoothing:
        return evolve(self, closed=closed_variables(problem.blocks))

    @property
    def _kinks(self) -> dict[str, frozenset[str]]:
        functions = self.scales.formula.functions
        return {name: reads for function in functions for name, reads in function.kinks.items()}

    @property
    def summary(self) -> list[str]:
        """The lines that `print(problem)` ends with."""
        near, lines = self.scales.space.pack(self.scales.near), []
        with np.errstate(all="ignore"):
            kinks = self.scales.functions.at(near).kinks
        for name, (dual_set, z, _) in kinks.items():
            each = math.prod(np.shape(z)[axis] for axis in dual_set.axes)
            form = f"{np.size(z) // each} of {each} entries" if dual_set.axes else f"{np.size(z)}"
            reads = self._kinks[name]
            left = ", left to a closed form" * bool(reads & self.closed)
            lines.append(f"  {name}: {form}, in {', '.join(sorted(reads))}{left}")
        return ["Its kinks:", *lines] if lines else []

    @np.errstate(all="ignore")
    def first_penalty(self, start: Any, penalty: Penalty) -> Penalty:
        formula = self.scales.formula
        x = self.scales.space.pack(values := formula.values(start))
        for name, function in formula.constraints.items():
            function.verified(values, self.scales.first_constraints[name])
        formula.objective.verified(values, self.scales.first_objective)
        plain = unweighted(formula, self.closed) if self.plain else []
        weights = {name: one for name, one in penalty.weights.items() if name not in plain}
        names = [name for name, reads in self._kinks.items() if not reads & self.closed]
        kinks = self.scales.kink_penalty(x, names)
        weights |= {name: penalty.rho * one for name, one in kinks.weights.items()}
        return Penalty(penalty.rho, {**penalty.duals, **kinks.duals}, weights)

    @np.errstate(all="ignore")
    def measure(self, state: Any, penalty: Penalty) -> tuple[float, Values]:
        formula = self.scales.formula
        at = self.scales.functions.at(
            self.scales.space.pack(values := formula.values(state)), penalty
        )
        return bounded(formula, values, at.objective, self.first_value), (
            at.outputs | at.kink_residuals(penalty)
        )


def bounded(formula: Formula, values: Values, objective: float, first: float) -> float:
    """Minus infinity once the iterate runs away, which the value of -log(x) would never show."""
    far = any(
        abs(values[name]).max() > FAR * max(unit.max(), 1) for name, unit in formula.units.items()
    )
    return -math.inf if far or ran_away(objective, first) else objective


def closed_variables(blocks: Any) -> frozenset[str]:
    """Those whose blocks the user wrote."""
    own = [name for name, block in blocks.items() if not isinstance(block, Automatic | str)]
    return frozenset(variable for name in own for variable in variables_of(name))


def unweighted(formula: Formula, closed: frozenset[str]) -> list[str]:
    """The constraints that a closed form meets. It is derived for the plain penalty."""
    return [name for name, one in formula.constraints.items() if not closed.isdisjoint(one.names)]
