"""PDD from any values to allowed ones.

A free copy lowers the function, an allowed copy is its projection, and a coupling draws the two
together. Its duals let each entry's rounding error be made up by the others.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from attrs import define, evolve, frozen

from pdd import Array, Cyclic, Penalty, Problem, Progress, RealArray, Set, Stop
from pdd.engine.penalty import read_only
from pdd_blocks.algebra import squared_norm
from pdd_blocks.kernels import phases, quasi_newton
from pdd_blocks.lbfgs.lagrangian import Lagrangian
from pdd_blocks.lbfgs.refinement import Vector, on_the_engine
from pdd_blocks.lbfgs.scaling import Scaling
from pdd_blocks.lbfgs.solver import descend
from pdd_blocks.phases.handlers import Discrete

_COPIES = "free and allowed copies"
# The penalty's curvature, relative to the function's, in the first and the last iteration.
_FIRST_STIFFNESS, _LAST_STIFFNESS = 0.3, 1.3
# The allowed copy has frozen once its numbers have had this many chances to change, and none did.
_CHANCES = 1000


@frozen(eq=False, slots=False)
class Copies(Vector):
    allowed: RealArray


@frozen
class FadingDuals:
    """A dual step and a tighter penalty, with the copies' old duals slowly forgotten.

    On a coarse grid, duals that never fade keep entries jumping between two values.
    """

    shrink: float
    keep: float

    def __call__(
        self, penalty: Penalty, residuals: Mapping[str, Array], violations: Sequence[float], /
    ) -> Penalty:
        duals = {
            name: read_only(
                (self.keep if name == _COPIES else 1) * penalty.duals[name]
                + h * (1 / penalty.rho_of(name))
            )
            for name, h in residuals.items()
        }
        return Penalty(penalty.rho * self.shrink, duals, penalty.weights)


@define
class _Frozen:
    """Whether the allowed copy, which lies `within` x, has frozen in the later iterations."""

    within: Array
    earliest: int
    _last: bytes = b""
    _still: int = 0

    def __call__(self, progress: Progress) -> bool:
        if progress.iteration < self.earliest:
            return False
        now = progress.state.allowed[self.within].tobytes()
        self._last, self._still = now, self._still + 1 if now == self._last else 0
        return self._still * self.within.size >= _CHANCES


def hardening(
    scaling: Scaling, grids: Mapping[str, Set], sensitivity: float, iterations: int, steps: int
) -> Problem[Copies]:
    """The problem, with the penalty's rise spread over this many iterations of so many steps."""
    functions, start, own = scaling.functions, scaling.x, scaling.penalty
    space, rho = functions.space, 1 / (2 * _FIRST_STIFFNESS * sensitivity)

    roundings = {name: _rounding(where) for name, where in grids.items()}

    def rounded(x: RealArray) -> RealArray:
        """In place."""
        for name, rounding in roundings.items():
            rounding(space.view(name, x))
        return x

    # Each array counts by its relative error, however many entries it has.
    allowed, weight, unweight = rounded(start.copy()), np.zeros(space.size), np.zeros(space.size)
    for at in (space.spans[name] for name in grids):
        unweight[at] = math.sqrt(squared_norm(allowed[at]) or squared_norm(start[at]) or 1.0)
        weight[at] = 1 / unweight[at]
    squared = weight**2

    def free_copy(state: Copies, penalty: Penalty) -> RealArray:
        target = quasi_newton.shifted(state.allowed, -penalty.rho, penalty.duals[_COPIES], unweight)
        stiffness, constrained = squared * (1 / penalty.rho), Lagrangian(functions, penalty)

        def lagrangian(x: RealArray) -> tuple[float, RealArray]:
            return quasi_newton.penalised(x, target, stiffness, *constrained(x))

        descent = scaling.descent(constrained, extra=stiffness, steps=steps)
        return descend(lagrangian, descent, state.x, steps=steps).x

    def allowed_copy(state: Copies, penalty: Penalty) -> RealArray:
        return rounded(quasi_newton.shifted(state.x, penalty.rho, penalty.duals[_COPIES], unweight))

    weights = {name: np.asarray(rho / own.rho_of(name)) for name in own.duals}
    shrink = (_FIRST_STIFFNESS / _LAST_STIFFNESS) ** (1 / iterations)
    has_frozen = _Frozen(np.flatnonzero(weight), iterations // 2)
    return on_the_engine(
        functions,
        Copies(start, allowed),
        Penalty(rho, own.duals, weights),
        couplings={_COPIES: lambda state: weight * (state.x - state.allowed)},
        blocks={"x": free_copy, "allowed": allowed_copy},
        finish=lambda state: evolve(state, x=state.allowed),
        order=Cyclic(),
        rule=FadingDuals(shrink, 1 - 0.5 / iterations**0.5),
        stop=Stop(iterations=iterations, sweeps=1, optimality=math.inf, callback=has_frozen),
    )


def _rounding(where: Set) -> Callable[[Array], None]:
    """The projection, in place."""
    if type(where) is Discrete:
        roots = where.roots
        return lambda values: phases.round_to(roots, values.reshape(-1))
    return lambda values: np.copyto(values, where.project(values), casting="unsafe")
