"""The augmented Lagrangian that steps descend, and the part of its curvature that is known."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from pdd import Array, Penalty, RealArray
from pdd_blocks.lbfgs.functions import Evaluation, Functions
from pdd_blocks.lbfgs.jacobians import RowBlock
from pdd_blocks.lbfgs.space import Values


class Local(NamedTuple):
    """The functions at one point, and the duals after a dual step from there."""

    at: Evaluation
    residuals: Values
    multipliers: Values


class Lagrangian:
    """objective + Re<duals, h> + |h|^2 / (2 rho), where h is an inequality plus its best slack."""

    def __init__(self, functions: Functions, penalty: Penalty) -> None:
        self.functions, self.penalty = functions, penalty
        self._rhos = {name: penalty.rho_of(name) for name in functions.names}
        self._shifts = {name: rho * penalty.duals[name] for name, rho in self._rhos.items()}
        self._last: Local | None = None

    def local(self, x: RealArray) -> Local:
        if self._last is None or self._last.at.x is not x:
            at, shifts = self.functions.at(x, self.penalty), self._shifts
            residuals = {name: at.outputs[name] for name in shifts}
            for name in self.functions.below_zero:
                residuals[name] = np.maximum(residuals[name], -shifts[name])
            multipliers = {
                name: np.asarray((h + shifts[name]) / self._rhos[name])
                for name, h in residuals.items()
            }
            self._last = Local(at, residuals, multipliers)
        return self._last

    def value(self, x: RealArray) -> float:
        at, residuals, _ = self.local(x)
        return at.objective + self.penalty.value(residuals)

    def __call__(self, x: RealArray) -> tuple[float, RealArray]:
        """The value and the gradient."""
        if not self._rhos:
            at = self.functions.at(x, self.penalty)
            return at.objective, at.gradient({})
        at, residuals, multipliers = self.local(x)
        return at.objective + self.penalty.value(residuals), at.gradient(multipliers)

    def residuals(self, x: RealArray) -> Values:
        """Of the constraints and the kinks, as the engine takes them."""
        at, residuals, _ = self.local(x)
        return residuals | at.kink_residuals(self.penalty)

    def active(self, x: RealArray) -> Values:
        """The entries of the constraints in which the penalty has curvature."""
        multipliers, equal = self.local(x).multipliers, self.functions.equal
        return {name: np.asarray((y != 0) | (name in equal)) for name, y in multipliers.items()}

    def gauss_newton(self, x: RealArray, active: Mapping[str, Array]) -> list[RowBlock]:
        """Rows R for which R^T R is the curvature of the penalty on these entries, and of ties."""
        at, _, multipliers = self.local(x)

        def rows(name: str, weights: Array) -> RealArray:
            return at.rows(name, weights / np.sqrt(self._rhos[name]))

        own = [
            RowBlock(mask, at.outputs[n], partial(rows, n))
            for n, mask in active.items()
            if mask.any()
        ]
        return own + at.kink_rows(multipliers, self.penalty)
