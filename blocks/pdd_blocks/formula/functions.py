"""A formula's functions on one vector of some of its variables, with the others held."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from pdd import Array, Penalty, RealArray
from pdd.arrays import all_finite
from pdd.prototyping.formula.formula import Formula
from pdd.prototyping.formula.kinks import Kink
from pdd.prototyping.formula.tape import Trace
from pdd_blocks.lbfgs.functions import Costs, Evaluation, Functions
from pdd_blocks.lbfgs.jacobians import RowBlock
from pdd_blocks.lbfgs.space import Space, Values

OBJECTIVE = "the objective"
"""Its key among the constraints' names."""

# Microseconds: for one operation of a tape and its adjoint, for each number in it, and a guess for
# a function that is not on a tape.
_OPERATION, _NUMBER, _UNKNOWN = 3.0, 0.004, 500.0


class FormulaFunctions(Functions):
    """The variables that `space` leaves out have the values `held`."""

    def __init__(self, formula: Formula, space: Space, held: Values) -> None:
        sets = {name: where for name, where in formula.sets.items() if name in space.spans}
        super().__init__(space, formula.equal, formula.below_zero, sets)
        self.formula, self._held = formula, held
        self.moving = None if len(space.spans) == len(held) else frozenset(space.spans)
        self._functions = {OBJECTIVE: formula.objective, **formula.constraints}
        self._last: tuple[Penalty | None, FormulaEvaluation | None] = None, None

    def at(self, x: RealArray, penalty: Penalty | None = None) -> FormulaEvaluation:
        under, last = self._last
        if last is None or last.x is not x or under is not penalty:
            values = self._held | self.space.unpack(x)
            parts = {name: one.linearized(values, penalty) for name, one in self._functions.items()}
            last = FormulaEvaluation(self, x, parts, self.cost(values) if self._terms else 0.0)
            self._last = penalty, last
        return last

    def reads(self, name: str, x: RealArray) -> Collection[str]:
        return self._functions[name].variables


class FormulaEvaluation(Evaluation):
    """`parts` has the objective and each constraint, linearised.

    `smooth_objective` leaves out the proximal terms.
    """

    def __init__(
        self, owner: FormulaFunctions, x: RealArray, parts: dict[str, Any], cost: float
    ) -> None:
        self.x, self.parts, self._space, self._moving = x, parts, owner.space, owner.moving
        own, sign = parts[OBJECTIVE].value, owner.formula.sign
        self.smooth_objective, self._sign = sign * own.item(), np.full(own.shape, sign)
        self.objective = self.smooth_objective + cost
        self.outputs = {name: parts[name].value for name in owner.names}
        self._gradients: dict[str, tuple[Array, RealArray]] = {}

    def gradient(
        self, duals: Mapping[str, Array], later: FormulaEvaluation | None = None
    ) -> RealArray:
        total = self._gradient(OBJECTIVE, self._sign, later)
        for name in self.outputs:
            if name in duals and duals[name].any():
                total = total + self._gradient(name, duals[name], later)
        return total

    def _gradient(self, name: str, weights: Array, later: FormulaEvaluation | None) -> RealArray:
        part = self.parts[name]
        if later is not None and part.has_kinks:
            return self._space.pack(
                part.with_multipliers(later.parts[name]).vjp(weights, self._moving)
            )
        if (known := self._gradients.get(name)) is None or known[0] is not weights:
            known = weights, self._space.pack(part.vjp(weights, self._moving))
            self._gradients.setdefault(name, known)
        return known[1]

    def is_finite(self) -> bool:
        """Whether every function and its gradient is."""
        gradient = self.gradient({name: np.ones(h.shape) for name, h in self.outputs.items()})
        return all(map(all_finite, [self.objective, gradient, *self.outputs.values()]))

    def rows(self, name: str, weights: Array) -> RealArray:
        return self._space.pack(self.parts[name].vjp(weights, self._moving), len(weights))

    def argument_rows(self, name: str, weights: Array) -> RealArray:
        """The same for weights on the argument of a kink."""
        trace = self.parts[self.owners[name]]
        return self._space.pack(trace.kink_vjp(name, weights, self._moving), len(weights))

    @property
    def costs(self) -> Costs:
        parts = self.parts.values()
        gradient = sum(
            _OPERATION * len(part.tape) + _NUMBER * part.tape.work
            if isinstance(part, Trace)
            else _UNKNOWN
            for part in parts
        )
        return Costs(gradient, _NUMBER * max(part.row_cost for part in parts))

    @cached_property
    def kinks(self) -> dict[str, Kink]:
        return {name: one for part in self.parts.values() for name, one in part.kinks.items()}

    @cached_property
    def owners(self) -> dict[str, str]:
        """The function that each kink is in."""
        return {name: owner for owner, part in self.parts.items() for name in part.kinks}

    def kink_residuals(self, penalty: Penalty) -> Values:
        return {
            name: self.kinks[name].residual(y, penalty.rho_of(name))
            if name in self.kinks
            else 0 * y
            for name, y in penalty.duals.items()
            if name not in self.outputs
        }

    def kink_weights(self, duals: Mapping[str, Array]) -> Values:
        """The derivative of the Lagrangian in each kink's value."""
        found: Values = {}
        for name, part in self.parts.items():
            if part.has_kinks:
                found |= part.kink_weights(self._sign if name == OBJECTIVE else duals[name])
        return found

    def ties(self, penalty: Penalty) -> Values:
        return {
            name: kink.dual_set.tied(kink.gradient)
            for name, kink in self.kinks.items()
            if name in penalty.duals and penalty.duals[name].shape == np.shape(kink.gradient)
        }

    def kink_rows(self, duals: Mapping[str, Array], penalty: Penalty) -> list[RowBlock]:
        ties, blocks = self.ties(penalty), []
        weights = self.kink_weights(duals) if any(mask.any() for mask in ties.values()) else {}

        def rows(name: str, directions: Array) -> RealArray:
            dual_set, _, u = self.kinks[name]
            scale = np.sqrt(np.maximum(weights[name], 0) / penalty.rho_of(name))
            return self.argument_rows(name, scale * dual_set.tangent(u, directions))

        for name, weight in weights.items():
            # Where a larger kink lowers the Lagrangian, ties bend it down and push the point away.
            if name in ties and (mask := np.asarray(ties[name] & (weight > 0))).any():
                blocks.append(RowBlock(mask, self.kinks[name].argument, partial(rows, name)))
        return blocks
