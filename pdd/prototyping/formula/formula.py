"""The objective, constraints and sets as one object that can be evaluated and differentiated."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from attrs import frozen

from pdd.arrays import Array
from pdd.engine.penalty import Penalty
from pdd.prototyping.formula.function import Function, Values


@frozen(eq=False)
class Formula:
    """`start` is as the user gave it, and `units` has the least size that each entry counts as.

    Every set has `project`; those that are proximal terms have `prox` and `value` too.
    """

    objective: Function
    equal: Mapping[str, Function]
    below_zero: Mapping[str, Function]
    sets: Mapping[str, Any]
    start: Values
    units: Values

    @property
    def constraints(self) -> dict[str, Function]:
        return {**self.equal, **self.below_zero}

    def values(self, state: Any) -> Values:
        """A state's variables, as arrays even if a user's block returned plain numbers."""
        return {name: _like(getattr(state, name), like) for name, like in self.start.items()}

    def project(self, values: Values) -> Values:
        moved = {name: where.project(values[name]) for name, where in self.sets.items()}
        return values | {name: _like(array, values[name]) for name, array in moved.items()}

    def cost(self, values: Values) -> float:
        """The sum of the proximal terms."""
        terms = [(where, name) for name, where in self.sets.items() if hasattr(where, "prox")]
        return float(sum(term.value(values[name]) for term, name in terms))

    def total(self, values: Values) -> float:
        """The objective with the proximal terms."""
        return float(self.objective(values).item()) + self.cost(values)

    def residuals(self, values: Values, penalty: Penalty) -> Values:
        """The same as the engine's: an inequality has its best slack added."""
        return self._slackened(self.outputs(values), penalty)

    def _slackened(self, outputs: Values, penalty: Penalty) -> Values:
        slackened = {
            name: np.maximum(outputs[name], -penalty.rho_of(name) * penalty.duals[name])
            for name in self.below_zero
        }
        return outputs | slackened

    def outputs(self, values: Values) -> Values:
        return {name: function(values) for name, function in self.constraints.items()}

    def lagrangian(self, values: Values, penalty: Penalty) -> float:
        return self.total(values) + penalty.value(self.residuals(values, penalty))

    def linearized(self, values: Values, penalty: Penalty) -> tuple[float, Callable[[], Values]]:
        """The augmented Lagrangian, and the gradient of its smooth part, computed on demand."""
        objective, pull = self.objective.linearized(values)
        pairs = {name: function.linearized(values) for name, function in self.constraints.items()}
        residuals = self._slackened({name: pair[0] for name, pair in pairs.items()}, penalty)

        def gradient() -> Values:
            duals = penalty.ascend(residuals).duals
            pulled = [pairs[name][1](dual) for name, dual in duals.items() if dual.any()]
            return summed(values, [pull(np.ones(objective.shape)), *pulled])

        return float(objective.item()) + self.cost(values) + penalty.value(residuals), gradient


def summed(values: Values, gradients: list[Values]) -> Values:
    """The sum of gradients that may each leave variables out, real for a real variable."""
    total = {name: np.zeros_like(array) for name, array in values.items()}
    for gradient in gradients:
        for name, part in gradient.items():
            total[name] += part if np.iscomplexobj(total[name]) else np.real(part)
    return total


def _like(values: Any, like: Array) -> Array:
    array = np.asarray(values)
    return array.astype(np.result_type(array, like), copy=False)
