"""The KKT residual, which decides whether a run has converged."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from attrs import define, evolve, field

from pdd import Array, Block, Penalty, Problem
from pdd.engine.problem import variables_of
from pdd_blocks.automatic.parts import Part
from pdd_blocks.automatic.scales import steep
from pdd_blocks.smooth.landscape import Landscape
from pdd_blocks.smooth.space import Values


def relative(residuals: Mapping[str, Array], units: Mapping[str, Array]) -> float:
    """The largest residual, each in its own unit."""
    sizes = [(abs(h) / units[name]).max(initial=0.0) for name, h in residuals.items()]
    return float(max(sizes, default=0.0))


class Reading(NamedTuple):
    """An iterate, the objective's change there, and its distance from stationarity."""

    values: Values
    change: float
    stationarity: float


@define(eq=False)
class KktResidual:
    """The worst error in the optimality conditions, with the duals after a dual step.

    Attributes:
        part: the variables whose constraints the formula knows in full.
        sizes: the usual size of each entry of each constraint.
        confined: blocks with constraints of their own, for the other variables.
        latest: what the last call found, for the rule.
    """

    part: Part
    sizes: Values
    confined: Mapping[str, Block[Any]] = field(factory=dict)
    latest: Reading = field(init=False, repr=False)

    def for_problem(self, problem: Problem[Any], name: str) -> "KktResidual":
        """For the problem's blocks as they now are."""
        confined = {n: one for n, one in problem.blocks.items() if hasattr(one, "for_problem")}
        if not (confined or self.confined):
            return self
        hidden = {variable for block in confined for variable in variables_of(block)}
        names = [variable for variable in self.part.near if variable not in hidden]
        return KktResidual(evolve(self.part, names=names), self.sizes, confined)

    @np.errstate(all="ignore")
    def __call__(self, state: Any, penalty: Penalty) -> float:
        formula = self.part.gauge.formula
        values = formula.values(state)
        landscape, x = self.part.landscape(values), self.part.space.pack(values)
        residuals = landscape.residuals(x, penalty)
        duals, total = penalty.ascend(residuals).duals, formula.total(values)
        change = self.part.gauge.objective(values)
        errors = [self._stationarity(landscape, x, values, duals, change) if x.size else 0.0]
        errors += [self._unsettled(name, state, penalty, change) for name in self.confined]
        self.latest = Reading(values, change, max(errors))
        formula.forget()
        # A constraint in tiny units must not pass for satisfied.
        units = {name: np.minimum(size, 1) for name, size in self.sizes.items()}
        # To first order, this is what the objective gains from the violation.
        gap = abs(float(sum(np.vdot(duals[name], h).real for name, h in residuals.items())))
        gap /= max(abs(total), min(change or 1.0, 1.0))
        return max(*errors, relative(residuals, units), gap)

    def _stationarity(
        self,
        landscape: Landscape,
        x: Array,
        values: Values,
        duals: Mapping[str, Array],
        change: float,
    ) -> float:
        own, gradient = landscape.gradient(x, {}), landscape.gradient(x, duals)
        if not np.isfinite(gradient).all():
            return math.inf
        faces = self.part.faces(values)
        sizes = faces.sizes(x)
        unit = steep(change, sizes, abs(own).max())
        error = abs(faces.spot(x, 0.0, gradient, float((1e-3 * sizes / unit).min())).residual)
        # In large units no floating-point x has a small gradient: allow for its last digits.
        if ((allowance := 1e-9 * change / sizes) > 1e-8 * unit).any():
            blurred = faces.prox(x * (1 + 1e-13 * np.resize([1, -0.6, 0.3], len(x))), 0.0)
            error -= np.fmin(abs(landscape.gradient(blurred, duals) - gradient), allowance)
        return float((error / unit).max(initial=0.0))

    def _unsettled(self, name: str, state: Any, penalty: Penalty, change: float) -> float:
        """Stationarity, from what one more step of this block would gain."""
        names, output = variables_of(name), self.confined[name](state, penalty)
        before = self.part.gauge.formula.values(state)
        block = evolve(self.part, names=names)
        after = dict(zip(names, output if len(names) > 1 else [output], strict=True))
        old, new = (
            block.landscape(before).height(penalty, block.space.pack(v)) for v in (before, after)
        )
        # A gain is the square of a slope. The last 1e-10 of it is the solver's error.
        return math.sqrt(max(abs(old - new) / (change or 1.0) - 1e-10, 0.0))
