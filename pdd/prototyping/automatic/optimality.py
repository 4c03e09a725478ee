"""The KKT residual, which decides whether a run has converged."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from attrs import define, field

from pdd.arrays import Array, RealArray
from pdd.engine.penalty import Penalty
from pdd.prototyping.automatic.scales import Gauge, steep
from pdd.prototyping.automatic.space import Face, Space
from pdd.prototyping.formula.formula import summed
from pdd.prototyping.formula.function import Values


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
        space: the variables that are not on a grid, where every point is stationary.
        sizes: the usual size of each entry of each constraint.
        latest: what the last call found, for the rule.
    """

    gauge: Gauge
    space: Space | None
    sizes: Values
    latest: Reading = field(init=False, repr=False)

    @np.errstate(all="ignore")
    def __call__(self, state: Any, penalty: Penalty) -> float:
        formula = self.gauge.formula
        values = formula.values(state)
        residuals = formula.residuals(values, penalty)
        duals = penalty.ascend(residuals).duals
        change = self.gauge.objective(values)
        stationarity = self._stationarity(values, duals, change)
        self.latest = Reading(values, change, stationarity)
        # A constraint in tiny units must not pass for satisfied.
        units = {name: np.minimum(size, 1) for name, size in self.sizes.items()}
        # To first order, this is what the objective gains from the violation.
        gap = abs(float(sum(np.vdot(duals[name], h).real for name, h in residuals.items())))
        gap /= max(abs(formula.total(values)), min(change or 1.0, 1.0))
        return max(stationarity, relative(residuals, units), gap)

    def _stationarity(self, values: Values, duals: Mapping[str, Array], change: float) -> float:
        if (space := self.space) is None:
            return 0.0
        x = space.pack(values)
        own, gradient = self._gradients(space, values, duals)
        if not np.isfinite(gradient).all():
            return math.inf
        sizes = space.sizes(x)
        unit = steep(change, sizes, abs(own).max())
        residual = Face(space, x, gradient, float((1e-3 * sizes / unit).min())).residual
        # In large units no floating-point x has a small gradient: allow for its last digits.
        blurred = self.gauge.formula.project(
            values | space.unpack(x * (1 + 1e-13 * np.resize([1, -0.6, 0.3], len(x))))
        )
        blur = abs(self._gradients(space, blurred, duals)[1] - gradient)
        worst = ((abs(residual) - np.fmin(blur, 1e-9 * change / sizes)) / unit).max(initial=0.0)
        return float(worst)

    def _gradients(
        self, space: Space, values: Values, duals: Mapping[str, Array]
    ) -> tuple[RealArray, RealArray]:
        """Of the objective and of the Lagrangian."""
        formula = self.gauge.formula
        objective, pull = formula.objective.linearized(values)
        parts = [pull(np.ones(objective.shape))]
        for name, function in formula.constraints.items():
            if duals[name].any():
                parts.append(function.linearized(values)[1](duals[name]))
        return space.pack(summed(values, parts[:1])), space.pack(summed(values, parts))
