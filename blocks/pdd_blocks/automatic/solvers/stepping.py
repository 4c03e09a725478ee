"""The solver that asks for no structure: quasi-Newton steps, and local moves on discrete sets."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from attrs import frozen

from pdd import Array, Penalty, RealArray
from pdd.engine.penalty import largest
from pdd.prototyping.differences import defined
from pdd_blocks.automatic.optimality import relative
from pdd_blocks.automatic.parts import Part
from pdd_blocks.automatic.scales import steep
from pdd_blocks.automatic.solvers.drift import Drift
from pdd_blocks.search import Search
from pdd_blocks.smooth.descent import Memory, Spot, descend
from pdd_blocks.smooth.landscape import Landscape
from pdd_blocks.smooth.space import Values

FAR = 1e15  # times the start's size: an iterate beyond it has run away

_STEPS = 1000
_LEAPS = 20


class Curvature(NamedTuple):
    """The pairs that a descent has learnt. Unless `rho` is set, they leave the penalty out."""

    pairs: RealArray
    rho: float | None


@frozen(eq=False)
class QuasiNewton:
    """Updates all of a part's variables at once."""

    part: Part

    def __call__(self, state: Any, penalty: Penalty) -> Any:
        return self.noting(state, penalty, None)[0]

    @np.errstate(all="ignore")
    def noting(self, state: Any, penalty: Penalty, known: Curvature | None) -> tuple[Any, Any]:
        part, formula = self.part, self.part.gauge.formula
        values = formula.values(state)
        descent = _Descent(part, values, penalty)
        if not descent.alone and part.grids:
            return part.output(self._searched(descent.landscape, penalty, values)), None

        def violation(x: RealArray) -> float:
            return relative(descent.landscape.residuals(x, penalty), part.gauge.first_sizes)

        # The next dual step or block moves the minimum, so there is no use in pinning it down.
        reduction = (1e-3 if formula.constraints else 0.0) if descent.alone else 1e-2
        old = violation(x := part.space.pack(values))
        x, known = descent.settled(x, reduction, known)
        if descent.alone and (new := violation(x)) > 1e-6 and abs(new - old) < 0.01 * old:
            # Caught at an infeasible point: try again from the start.
            first = part.space.pack(part.near | {name: values[name] for name in part.grids})
            both = (x, known), descent.settled(first, reduction, None)
            x, known = min(both, key=lambda end: descent.landscape.height(penalty, end[0]))
        elif descent.alone and reduction and new < 1e-9:
            x, known = descent.settled(x, 0.0, known)  # No dual step is left to move it.
        return part.output(x), known

    def _searched(self, landscape: Landscape, penalty: Penalty, values: Values) -> RealArray:
        space = self.part.space

        def lagrangian(**own: Array) -> tuple[float, Values]:
            value, gradient = landscape(penalty, space.pack(own))
            return value - landscape.cost(own), space.unpack(gradient)

        search: Search[Any] = Search(lagrangian, space.unpack(space.pack(values)), self.part.sets)
        # Once there are duals, the choice has been made, and only local moves are worth trying.
        chosen = any(dual.any() for dual in penalty.duals.values())
        point = search.polish(search.point(search.start)) if chosen else search.solve()
        return space.pack(point.values)


class _Descent:
    """Steps on one augmented Lagrangian."""

    def __init__(self, part: Part, values: Values, penalty: Penalty) -> None:
        self._part, self._penalty, self.landscape = part, penalty, part.landscape(values)
        self.alone = len(part.names) == len(values)
        change = part.gauge.objective(values) if self.alone else part.gauge.first_change
        stiffness = partial(self.landscape.stiffness, penalty) if self.alone else None
        self._faces = part.faces(values, change, stiffness)

    def settled(
        self, x: RealArray, reduction: float, known: Curvature | None
    ) -> tuple[RealArray, Curvature]:
        """Descends until the error falls by `reduction`."""
        faces, goal, memory = self._faces, list[float](), self._recalled(x, known)
        unit, far = steep(faces.change, faces.sizes(x), 1.0), FAR * abs(x).max(initial=1)
        function, noise = partial(self.landscape, self._penalty), 1e-14 * faces.change

        # Known curvature makes the last digits cheap to add, should the stop ask for them.
        finest = 1e-7 if known and not self.landscape.names else 1e-9

        priced = self.alone and any(dual.any() for dual in self._penalty.duals.values())
        drift = Drift() if priced else None

        def violation(at: RealArray) -> float:
            return largest(self.landscape.residuals(at, self._penalty))

        def enough(spot: Spot) -> bool:
            error = abs(spot.residual / unit).max()
            if not goal:
                goal.append(max(min(reduction * error, 1e-2), min(finest, 1e-2 * error)))
            drifts = drift is not None and drift.sees(spot.x, error, violation(spot.x))
            return bool(error <= goal[0] or abs(spot.x).max() > far or drifts)

        for _ in range(_LEAPS):
            end = descend(
                function, faces, x, steps=_STEPS, enough=enough, noise=noise, memory=memory
            )
            if drift is not None and drift.seen:
                x = drift.calmest
                break
            if (x := self._leap(end)) is end.x:
                break
            goal.clear()
        pairs = memory.pairs
        if (rows := self._rows(x)) is None:
            return x, Curvature(pairs, self._penalty.rho)
        pairs[1] -= pairs[0] @ rows.T @ rows
        return x, Curvature(pairs, None)

    def _rows(self, x: RealArray) -> RealArray | None:
        return self._faces.stiffness(x) if self._faces.stiffness else None

    def _recalled(self, x: RealArray, known: Curvature | None) -> Memory:
        memory = Memory(x.size, self._faces.room)
        if known and known.pairs.shape[2] == x.size and known.rho in (None, self._penalty.rho):
            rows = self._rows(x) if known.rho is None else None
            for step, change in zip(*known.pairs, strict=True):
                memory.learn(step, change if rows is None else change + rows @ step @ rows)
        return memory

    def _leap(self, end: Spot) -> RealArray:
        """A set in several pieces, such as the sparse vectors, takes a long step to cross."""
        if end.face is None or not self._part.may_leap:
            return end.x
        faces, gradient = self._faces, end.face.gradient
        steps = faces.short_step(end.x, gradient) * 1e3 * 2.0 ** np.arange(-3, 3)
        leaps = [faces.prox(end.x - step * gradient, step) for step in steps if step < 1e100]
        heights = [defined(partial(self.landscape.height, self._penalty), leap) for leap in leaps]
        lower = np.nanmin([*heights, end.value]) < end.value - 1e-6 * faces.change
        return leaps[int(np.nanargmin(heights))] if lower else end.x
