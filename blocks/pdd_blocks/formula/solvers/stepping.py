"""The solver that asks for no structure: quasi-Newton steps, and local moves on discrete sets."""

import math
from typing import Any, NamedTuple

import numpy as np
from attrs import frozen

from pdd import Array, Penalty, RealArray
from pdd.prototyping.differences import defined
from pdd_blocks.discrete.search import Search
from pdd_blocks.formula.objective_size import ObjectiveSize
from pdd_blocks.formula.parts import Part
from pdd_blocks.lbfgs.factors import Probed
from pdd_blocks.lbfgs.iterate import Iterate
from pdd_blocks.lbfgs.lagrangian import Lagrangian
from pdd_blocks.lbfgs.recording import Recorder
from pdd_blocks.lbfgs.solver import ROUNDING, descend
from pdd_blocks.lbfgs.space import Values
from pdd_blocks.lbfgs.structured import Curvature, StructuredDescent

FAR = 1e15  # times the start's size: an iterate beyond it has run away

_STEPS, _STEPS_A_DUAL_STEP = 1000, 200
_FIRST_STEPS = 50  # after which the scales, measured at a poor start, are looked at again
# The next dual step or block moves the minimum, so the error need only fall by such a factor.
_BEFORE_A_DUAL_STEP, _BEFORE_ANOTHER_BLOCK = 1e-2, 1e-2
# A descent reaches at least the first error, and the second share of what the last one reached.
_COARSEST, _TIGHTER = 1e-2, 0.4
# Once the error is this share of the tolerance, so many further steps try for that share.
_WITHIN, _FURTHER_STEPS, _FINEST = 0.3, 8, 1e-3
_MOST_LONG_STEPS = 20


class _Note(NamedTuple):
    """What one call hands to the next: the curvature, and the error that it has reached."""

    curvature: Curvature
    goal: float


@frozen(eq=False)
class QuasiNewton:
    """Updates all of a part's variables at once, as finely as this `tolerance` needs."""

    part: Part
    tolerance: float = 1e-6

    def __call__(self, state: Any, penalty: Penalty) -> Any:
        return self.noting(state, penalty, None)[0]

    @np.errstate(all="ignore")
    def noting(self, state: Any, penalty: Penalty, known: _Note | None) -> tuple[Any, ...]:
        part, values = self.part, self.part.formula.values(state)
        lagrangian, x = part.augmented(values, penalty), part.space.pack(values)
        if len(part.names) < len(values):
            if part.grids:
                return part.output(self._searched(lagrangian, values)), None
            x, known = self._settled(lagrangian, values, x, _BEFORE_ANOTHER_BLOCK, known)
            return part.output(x), known

        def violation(point: RealArray) -> float:
            residuals, sizes = lagrangian.local(point).residuals, part.scales.first_constraints
            return max([0.0, *(_largest(h / sizes[name]) for name, h in residuals.items())])

        old, reduction = violation(x), _BEFORE_A_DUAL_STEP if penalty.duals else 0.0
        recorder = Recorder(lagrangian)
        x, known = self._settled(lagrangian, values, x, reduction, known, recorder)
        if (new := violation(x)) > self.tolerance and abs(new - old) < 0.01 * old:
            # Caught at an infeasible point: try again from the start.
            start = part.near | {name: values[name] for name in part.grids}
            first = part.manifold(start).nearest(part.space.pack(start))
            both = (x, known), self._settled(lagrangian, start, first, reduction, None)
            x, known = min(both, key=lambda end: lagrangian.value(end[0]))
        return part.output(x), known, recorder.steps

    def _settled(
        self,
        lagrangian: Lagrangian,
        values: Values,
        x: RealArray,
        reduction: float,
        known: _Note | None,
        record: Recorder | None = None,
    ) -> tuple[RealArray, _Note]:
        """Descends until the error in stationarity has fallen by `reduction`."""
        part, scales, manifold = self.part, self.part.scales, self.part.manifold(values)
        alone = len(part.names) == len(values)
        size = ObjectiveSize(scales.first_objective, 1.0)
        size = scales.objective(x, lagrangian.penalty) if alone else size
        change = size.change
        descent = StructuredDescent(manifold, change or 1.0, lagrangian, known and known.curvature)
        enough = _Enough(
            size.gradient_units(manifold.sizes(x)),
            reduction,
            min(_COARSEST, _TIGHTER * known.goal) if known and alone else _COARSEST,
            self.tolerance,
            FAR * max(manifold.units.max(), 1.0),
        )
        steps, noise = _STEPS_A_DUAL_STEP if reduction else _STEPS, ROUNDING * change
        if alone and known is None and lagrangian.functions.names:
            steps = _FIRST_STEPS
        for _ in range(_MOST_LONG_STEPS):
            end = descend(
                lagrangian,
                descent,
                x,
                steps=steps,
                enough=enough,
                noise=noise,
                reused=True,
                record=record,
            )
            if (x := self._long_step(lagrangian, descent, end, change)) is end.x:
                break
        return x, _Note(descent.curvature, enough.reached)

    def _long_step(
        self, lagrangian: Lagrangian, descent: StructuredDescent, end: Iterate, change: float
    ) -> RealArray:
        """A set in several pieces, such as the sparse vectors, takes a long step to cross."""
        manifold, view = descent.manifold, descent.manifold.space.view
        unknown = {
            name: factor
            for name, factor in manifold.factors.items()
            if isinstance(factor, Probed) and not hasattr(factor.where, "prox")
        }
        if not unknown or end.face is None:
            return end.x
        gradient, trials = lagrangian(end.x)[1], []
        for reach in 2.0 ** np.arange(-3, 3):
            trials.append(trial := end.x.copy())
            for name, factor in unknown.items():
                own, slope = view(name, trial), view(name, gradient)
                length = reach * max(abs(own).max(), factor.unit) / (abs(slope).max() or 1.0)
                own[...] = factor.where.project(own - length * slope)
        heights = [defined(lagrangian.value, trial) for trial in trials]
        lower = np.nanmin([*heights, end.value]) < end.value - 1e-6 * change
        return trials[int(np.nanargmin(heights))] if lower else end.x

    def _searched(self, lagrangian: Lagrangian, values: Values) -> RealArray:
        space = self.part.space

        def function(**own: Array) -> tuple[float, Values]:
            value, gradient = lagrangian(space.pack(own))
            return value - lagrangian.functions.cost(own), space.unpack(gradient)

        search: Search[Any] = Search(function, space.unpack(space.pack(values)), self.part.sets)
        # Once there are duals, the choice has been made, and only local moves are worth trying.
        duals = lagrangian.penalty.duals
        chosen = any(duals[name].any() for name in lagrangian.functions.names)
        point = search.polish(search.point(search.start)) if chosen else search.solve()
        return space.pack(point.values)


class _Enough:
    """Whether a descent may end: its error, in these `units`, is small, or x has run away."""

    def __init__(
        self, units: RealArray, reduction: float, coarsest: float, tolerance: float, far: float
    ) -> None:
        self._units, self._reduction, self._tolerance, self._far = units, reduction, tolerance, far
        self._goal, self._started, self._further = coarsest, False, _FURTHER_STEPS
        self.reached = math.inf

    def __call__(self, here: Iterate) -> bool:
        error, tolerance = abs(here.gradient / self._units).max(), self._tolerance
        if not self._started:
            finest = min(_FINEST * tolerance, 1e-2 * error)
            self._goal, self._started = max(min(self._reduction * error, self._goal), finest), True
        self._further -= error <= _WITHIN * tolerance
        self.reached = max(error, self._goal)
        return bool(error <= self._goal or self._further < 0 or abs(here.x).max() > self._far)


def _largest(shares: Array) -> float:
    return float(abs(shares[np.isfinite(shares)]).max(initial=0.0))
