"""The block that updates, all at once, the variables for which the user gave no closed form."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from attrs import frozen

from pdd.arrays import RealArray
from pdd.engine.penalty import Penalty
from pdd.prototyping.automatic.descent import descend
from pdd.prototyping.automatic.grids import Grid, best_near, relaxed
from pdd.prototyping.automatic.optimality import relative
from pdd.prototyping.automatic.scales import Gauge, steep
from pdd.prototyping.automatic.space import Space
from pdd.prototyping.differences import defined
from pdd.prototyping.formula.function import Values

_STEPS = 1000
_LEAPS = 20


@frozen(eq=False)
class AutomaticBlock:
    """Quasi-Newton steps in `space`, the continuous variables, and a search on the `grids`.

    `fallback` is where to try again when the iterate is caught at an infeasible point, and `sizes`
    has the usual size of each entry of each constraint.
    """

    gauge: Gauge
    names: list[str]
    space: Space | None
    grids: dict[str, Grid]
    fallback: Values
    sizes: Values

    @np.errstate(all="ignore")
    def __call__(self, state: Any, penalty: Penalty) -> Any:
        formula = self.gauge.formula
        before = formula.values(state)
        height = partial(formula.lagrangian, penalty=penalty)
        alone = len(self.names) == len(before)
        # The next dual step or block moves the minimum, so there is no use in pinning it down.
        reduction = (1e-3 if formula.constraints else 0.0) if alone else 1e-2
        settle = partial(self._settle, penalty, reduction)
        values = settle(before)
        old, new = self._violation(before, penalty), self._violation(values, penalty)
        if self.grids:
            starts = [values]
            # Once continuous variables have closed the gap, the choice on the grids has been made.
            if new > 1e-3 or not any(dual.any() for dual in penalty.duals.values()):
                starts.append(relaxed(self.gauge, self.names, self.grids, values, penalty))
            values = best_near(starts, self.grids, height, settle)
        elif alone and new > 1e-6 and abs(new - old) < 0.01 * old:
            values = min(values, settle(self.fallback), key=height)
        if alone and reduction and new < 1e-9:
            # No dual step is left to move it.
            values = self._settle(penalty, 0.0, values)
        return self._output(values)

    def gradient(self, state: Any, penalty: Penalty) -> Any:
        """Of the augmented Lagrangian without its proximal terms, for `pdd.check`."""
        formula = self.gauge.formula
        return self._output(formula.linearized(formula.values(state), penalty)[1]())

    def _output(self, values: Values) -> Any:
        parts = tuple(values[name] for name in self.names)
        return parts if len(parts) > 1 else parts[0]

    def _violation(self, values: Values, penalty: Penalty) -> float:
        return relative(self.gauge.formula.residuals(values, penalty), self.sizes)

    def _settle(self, penalty: Penalty, reduction: float, values: Values) -> Values:
        """Descends in the continuous variables until the error falls by `reduction`."""
        formula, space = self.gauge.formula, self.space
        if space is None:
            return values
        x, change = space.pack(values), self.gauge.objective(values)
        unit = steep(change, space.sizes(x), 1.0)

        def function(x: RealArray) -> tuple[float, Callable[[], RealArray]]:
            value, pull = formula.linearized(values | space.unpack(x), penalty)
            return value, lambda: space.pack(pull())

        def goal(residual: RealArray) -> RealArray:
            first = abs(residual / unit).max()
            return np.asarray(unit * max(min(reduction * first, 1e-2), min(1e-9, 1e-2 * first)))

        def height(x: RealArray) -> float:
            return formula.lagrangian(values | space.unpack(x), penalty)

        for _ in range(_LEAPS):
            x, value = descend(function, space, x, goal=goal, steps=_STEPS, noise=1e-14 * change)
            if not space.sets:
                break
            # A set in several pieces, such as the sparse vectors, takes a long step to cross.
            gradient = function(x)[1]()
            steps = space.short_step(x, gradient) * 1e3 * 2.0 ** np.arange(-3, 3)
            leaps = [space.prox(x - step * gradient, step) for step in steps if step < 1e100]
            lower = [leap for leap in leaps if defined(height, leap) < value - 1e-6 * change]
            if not lower:
                break
            x = min(lower, key=height)
        return values | space.unpack(x)
