"""A landscape as a problem for the engine, with quasi-Newton steps for its one block."""

import copy
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

from attrs import evolve, frozen

from pdd import Array, Cyclic, Penalty, Problem, RealArray, Stop
from pdd_blocks.smooth.descent import Memory, descend
from pdd_blocks.smooth.landscape import Landscape
from pdd_blocks.smooth.survey import Survey

_STEPS_AN_ITERATION = 100
_STEPS_A_DUAL_STEP = 20
_DUAL_STEPS = 30
_WAIT = 3


@frozen(eq=False, slots=False)
class Iterate:
    x: RealArray


S = TypeVar("S", bound=Iterate)


def on_the_engine(landscape: Landscape, start: S, first: Penalty, **fields: Any) -> Problem[S]:
    """The problem with these further fields, from this state and these duals."""

    def on_state(names: Mapping[str, Any]) -> dict[str, Any]:
        return {name: lambda state, name=name: landscape.output(name, state.x) for name in names}

    def with_duals(state: S, penalty: Penalty, deadline: float) -> tuple[S, Penalty]:
        return state, evolve(penalty, duals={**penalty.duals, **first.duals})

    return Problem(
        start=lambda rng: start,
        prepare=with_duals if first.duals else None,
        objective=lambda state: landscape.objective(state.x),
        couplings=on_state(landscape.equal) | fields.pop("couplings", {}),
        below_zero=on_state(landscape.below_zero),
        rho=first.rho,
        weights=first.weights,
        **fields,
    )


def refinement(
    survey: Survey, steps: int, tolerance: float, violation: float, deadline: float
) -> Problem[Iterate]:
    """It has converged when the decrease that is left is about `tolerance` times the function."""
    constrained = bool(survey.penalty.duals)
    # Dual steps come often, since the curvature that has been learnt outlasts them.
    each = min(steps, _STEPS_A_DUAL_STEP if constrained else _STEPS_AN_ITERATION)
    block = _Steps(survey, each, tolerance, deadline)
    iterations = math.ceil(steps / each) + min(_DUAL_STEPS, steps // 4) * constrained
    return on_the_engine(
        survey.landscape,
        Iterate(survey.x),
        survey.penalty,
        blocks={"x": block},
        optimality=block.optimality,
        order=Cyclic(),
        rule=partial(_multipliers, violation),
        stop=Stop(violation=violation, optimality=tolerance, iterations=iterations, sweeps=1),
    )


@frozen(eq=False)
class _Steps:
    survey: Survey
    steps: int
    tolerance: float
    deadline: float

    def __call__(self, state: Iterate, penalty: Penalty) -> RealArray:
        return self.noting(state, penalty, None)[0]

    def noting(self, state: Iterate, penalty: Penalty, known: Any) -> tuple[RealArray, Any]:
        terrain, little = self.survey.terrain(penalty, state.x), self.tolerance * self._unit(state)
        if penalty.duals:  # What a dual step asks for may be less than the tolerance.
            little = min(little, 1e-2 * self.optimality(state, penalty) * self._unit(state))
        memory = copy.deepcopy(known[1]) if known and known[0] == penalty.rho else None
        memory = memory or Memory(terrain.size, terrain.room)
        end = descend(
            partial(self.survey.landscape, penalty),
            terrain,
            state.x,
            steps=self.steps,
            enough=lambda spot: terrain.left(spot) <= little,
            deadline=self.deadline,
            memory=memory,
        )
        return end.x, (penalty.rho, memory)

    def optimality(self, state: Iterate, penalty: Penalty) -> float:
        terrain = self.survey.terrain(penalty, state.x)
        spot = terrain.spot(state.x, *self.survey.landscape(penalty, state.x), math.inf)
        return terrain.left(spot) / self._unit(state)

    def _unit(self, state: Iterate) -> float:
        return max(abs(self.survey.landscape.objective(state.x)), 0.1 * self.survey.sensitivity)


def _multipliers(
    enough: float, penalty: Penalty, residuals: Mapping[str, Array], violations: Sequence[float]
) -> Penalty:
    """The method of multipliers: a dual step, and now and then a tighter penalty if need be."""
    due = len(violations) % _WAIT == 0 and len(violations) > _WAIT
    lingers = due and violations[-1] > max(0.3 * max(violations[-_WAIT - 1 : -_WAIT + 1]), enough)
    return penalty.ascend(residuals).tighten(0.2 if lingers else 1)
