"""The KKT residual, and the rule for duals and penalty that drives it to zero."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from attrs import define, field, frozen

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


@define(eq=False)
class KktResidual:
    """The worst error in the optimality conditions, with the duals after a dual step.

    Attributes:
        space: the variables that are not on a grid, where every point is stationary.
        sizes: the usual size of each entry of each constraint.
        lag: how far from stationary the latest iterate was, relative to the forces on it.
    """

    gauge: Gauge
    space: Space | None
    sizes: Values
    lag: float = field(default=0.0, init=False)

    @np.errstate(all="ignore")
    def __call__(self, state: Any, penalty: Penalty) -> float:
        formula = self.gauge.formula
        values = formula.values(state)
        residuals = formula.residuals(formula.outputs(values), penalty)
        duals = penalty.ascend(residuals).duals
        change = self.gauge.objective(values)
        stationarity = self._stationarity(values, duals, change)
        pulls = [abs(duals[name] * size).max(initial=0) for name, size in self.sizes.items()]
        pull = float(max(pulls, default=0))
        self.lag = stationarity / max(1.0, pull / (change or math.inf))
        # A constraint in tiny units must not pass for satisfied.
        violation = relative(
            residuals, {name: np.minimum(one, 1) for name, one in self.sizes.items()}
        )
        # To first order, this is what the objective gains from the violation.
        gap = abs(float(sum(np.vdot(duals[name], h).real for name, h in residuals.items())))
        gap /= max(abs(formula.total(values)), min(change or 1.0, 1.0))
        return float(max(stationarity, violation, gap))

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


@frozen(eq=False)
class Balance:
    """A dual step every time, with the penalty that keeps violation and stationarity in step.

    The penalty tightens by `shrink` unless the violation fell as much. It eases, up to `loosest`,
    when the blocks lag far behind, since a tight penalty is what slows them. The engine has just
    asked `kkt` about this iterate.
    """

    kkt: KktResidual
    shrink: float
    loosest: float

    def __call__(
        self, penalty: Penalty, residuals: Mapping[str, Array], violations: Sequence[float], /
    ) -> Penalty:
        penalty, violation = penalty.ascend(residuals), relative(residuals, self.kkt.sizes)
        if self.kkt.lag > 100 * violation:
            eases = violation > 0 and penalty.rho < self.loosest
            return penalty.tighten(1 / self.shrink) if eases else penalty
        # No penalty removes a violation that is only rounding.
        if len(violations) < 2 or self.kkt.lag > 10 * violation or violation < 1e-14:
            return penalty
        before, now = violations[-2:]
        if now <= self.shrink * before:
            return penalty
        return penalty.tighten(self.shrink**2 if now > 0.9 * before else self.shrink)
