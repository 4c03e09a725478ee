"""How large things are, measured by probing, so that no setting depends on the user's units."""

import math
from collections.abc import Callable

import attrs
import numpy as np

from pdd.arrays import Array, RealArray
from pdd.prototyping.differences import OUTSIDE_DOMAIN, gaussian_like
from pdd.prototyping.formula.formula import Formula
from pdd.prototyping.formula.function import Values
from pdd_blocks.smooth.space import Space

_PROBES = 12
_STIFFNESS = 10.0
_EVEN_ENOUGH = 10.0


class Gauge:
    """Measures a formula's functions along fixed random directions, first at `near`."""

    def __init__(self, formula: Formula, near: Values) -> None:
        self.formula = formula
        self.space = Space(formula.start)
        self._units = self.space.spread(formula.units)
        self._latest = b"", 0.0
        directions = np.random.default_rng(0).normal(size=(_PROBES, self.space.size))
        self.directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        self.first_change, self.first_sizes = self.objective(near), self.sizes(near)

    def change(
        self, function: Callable[[Values], Array | float], values: Values, probes: int
    ) -> Array:
        """How much each entry changes, by slope and curvature, over a step as long as the point."""
        x, here = self.space.pack(values), np.asarray(function(values))

        def over(share: float, direction: RealArray) -> Array:
            ahead, behind = (self._at(function, x + s * direction) for s in (share, -share))
            change = abs(ahead - behind) / (2 * share) + abs(ahead + behind - 2 * here) / share**2
            return np.where(np.isfinite(change), change, np.nan)

        changes = []
        for direction in self.directions[:probes] * np.maximum(abs(x), self._units):
            near = over(1e-3, direction)
            if np.isnan(near).any():
                near = over(1e-6, direction)
            # A long step sees past a flat spot, but an exponential would blow it out of proportion.
            far = over(0.1, direction)
            change = np.where(np.isnan(far), near, np.fmin(far, np.maximum(100 * near, abs(here))))
            changes.append(np.where(np.isnan(change), abs(here), change))
        return np.asarray(np.median(changes, axis=0))

    def _at(self, function: Callable[[Values], Array | float], x: RealArray) -> Array:
        try:
            return np.asarray(function(self.space.unpack(x)))
        except OUTSIDE_DOMAIN:
            return np.asarray(np.nan)

    def objective(self, values: Values) -> float:
        """The change of the objective, as `change` has it. Gradients make two calls enough."""
        x = self.space.pack(values)
        if self._latest[0] != x.tobytes():
            # A copy, so that probes leave the function's memory of this point alone.
            probed = attrs.evolve(self.formula, objective=attrs.evolve(self.formula.objective))
            self._latest = x.tobytes(), self._change_by_slopes(probed, x)
        return self._latest[1]

    def _change_by_slopes(self, probed: Formula, x: RealArray) -> float:
        def slopes(formula: Formula, at: RealArray) -> RealArray:
            try:
                output, pull = formula.objective.linearized(self.space.unpack(at))
                return sizes * self.space.pack(pull(np.ones(output.shape)))
            except OUTSIDE_DOMAIN:
                return np.full(x.size, np.nan)

        sizes, direction = np.maximum(abs(x), self._units), self.directions[0]
        here = slopes(self.formula, x)
        value = abs(self.formula.total(self.space.unpack(x)))
        near, far = (
            np.linalg.norm(here) / math.sqrt(x.size)
            + np.linalg.norm(slopes(probed, x + share * sizes * direction) - here) / share
            for share in (1e-4, 0.1)
        )
        change = np.fmin(far, max(100 * near, value)) if np.isfinite(far) else near
        cost = abs(self.formula.total(v := self.space.unpack(x)) - self.formula.objective(v).item())
        return float(change + cost / math.sqrt(x.size) if np.isfinite(change) else value)

    def constraints(self, values: Values, probes: int = _PROBES) -> Values:
        """The change of each entry of each constraint, along its own gradient."""
        root = math.sqrt(self.directions.shape[1])
        functions = self.formula.constraints
        return {name: root * self.change(one, values, probes) for name, one in functions.items()}

    def sizes(self, values: Values, probes: int = _PROBES) -> Values:
        """The usual size of each entry of each constraint: its value or its change."""
        outputs, changes = self.formula.outputs(values), self.constraints(values, probes)
        sizes = {name: np.maximum(change, abs(outputs[name])) for name, change in changes.items()}
        return {name: np.where(size > 0, size, 1.0) for name, size in sizes.items()}


def refined_units(formula: Formula, near: Values) -> Values:
    """The units, made smaller for entries to which every function is far more sensitive.

    A small or zero start alone says little: it may only be a poor guess.
    """
    rng, start = np.random.default_rng(0), formula.project(formula.start)
    needed = {name: np.zeros(unit.shape) for name, unit in formula.units.items()}
    for function in (formula.objective, *formula.constraints.values()):
        output = function(start)
        weights = gaussian_like(output, rng)
        slopes = {name: abs(g) for name, g in function.linearized(near)[1](weights).items()}
        effects = [(slope * abs(start[name])).max() for name, slope in slopes.items()]
        effect = max([abs(weights * output).max(initial=0.0), *effects]) or math.inf
        for name, slope in slopes.items():
            needed[name] = np.maximum(needed[name], np.where(slope > 0, effect / slope, 0))
    # A need that is smaller still comes from a value that is zero but for rounding.
    return {
        name: np.where(needed[name] > 1e-10 * unit, np.minimum(needed[name], unit), unit)
        for name, unit in formula.units.items()
    }


def steep(change: float, sizes: RealArray, slope: float) -> RealArray:
    """The gradient that counts as one in each entry.

    It is the usual max(1, slope), or less if the objective changes by less over a long step.
    """
    return np.asarray(np.minimum(max(1.0, slope), (change or math.inf) / sizes))


def suitable_rho(constraint: Array | float, objective: float) -> Array:
    """The rho that makes the penalty somewhat stiffer than the objective, from their changes."""
    return np.asarray(constraint**2 / (_STIFFNESS * (objective or 1.0)))


def first_penalty(objective: float, changes: Values, *, even_out: bool) -> tuple[float, Values]:
    """The first rho and the weights, from the changes of the objective and the constraints.

    There are weights only if the constraints' units are far apart.
    """
    moving = np.concatenate([[], *(change[change > 0] for change in changes.values())])
    if not moving.size:
        return 1.0, {}
    usual = float(np.exp(np.log(moving).mean()))
    weights = {}
    if even_out and moving.max() > _EVEN_ENOUGH * moving.min():
        weights = {
            name: (usual / np.where(one > 0, one, usual)) ** 2 for name, one in changes.items()
        }
    return float(suitable_rho(usual, objective)), weights
