"""The objective, constraints and sets as one object that can be evaluated and differentiated."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import frozen
from numpy.random import Generator

from pdd.arrays import Array
from pdd.prototyping.differences import OUTSIDE_DOMAIN, gaussian_like
from pdd.prototyping.formula.function import Function
from pdd.prototyping.formula.linearization import Values

NUDGE = 1e-4


@frozen(eq=False)
class Formula:
    """`start` is as the user gave it, and `units` has the least size that each entry counts as.

    Every set has `project`; those that are proximal terms have `prox` and `value` too. The
    objective is minimised after it is multiplied by `sign`.
    """

    objective: Function
    equal: Mapping[str, Function]
    below_zero: Mapping[str, Function]
    sets: Mapping[str, Any]
    start: Values
    units: Values
    sign: float = 1.0

    @property
    def functions(self) -> list[Function]:
        return [self.objective, *self.constraints.values()]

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
        """What is minimised."""
        return float(self.sign * self.objective(values).item() + self.cost(values))

    def forget(self) -> None:
        for function in self.functions:
            function.forget()


@np.errstate(all="ignore")
def nudged(formula: Formula, rng: Generator) -> Values:
    """The start, moved a little: zeros and other symmetric starts are often saddle points."""
    start, pushes = formula.start, {}
    for name, array in start.items():
        sizes = np.where(array == 0, formula.units[name], abs(array))
        pushes[name] = NUDGE * sizes * gaussian_like(array, rng)
    # At the edge of a function's domain only one side may do.
    for side in (np.positive, np.abs, lambda push: -abs(push)):
        values = formula.project(
            {name: np.asarray(start[name] + side(pushes[name])) for name in start}
        )
        try:
            found = [function.linearized(values) for function in formula.functions]
            parts = [[one.value, *one.vjp(np.ones(one.value.shape)).values()] for one in found]
        except OUTSIDE_DOMAIN:
            continue
        except Exception:  # require_derivatives explains it.
            return values
        if all(np.isfinite(array).all() for part in parts for array in part):
            return values
    return formula.project(start)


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
