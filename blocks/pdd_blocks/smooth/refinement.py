"""A landscape as a problem for the engine, with quasi-Newton steps for its one block."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

from attrs import evolve, frozen

from pdd import Array, Cyclic, Penalty, Problem, RealArray, Stop
from pdd_blocks.smooth.descent import Terrain, descend
from pdd_blocks.smooth.landscape import Landscape
from pdd_blocks.smooth.survey import Survey

FEASIBLE = 1e-7

_STEPS_AN_ITERATION = 100
_DUAL_STEPS = 30


@frozen(eq=False)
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


def refinement(survey: Survey, steps: int, tolerance: float, deadline: float) -> Problem[Iterate]:
    """It has converged when the decrease that is left is about `tolerance` times the function."""
    landscape, terrain, start, penalty = survey.landscape, survey.terrain, survey.x, survey.penalty

    def unit(x: RealArray) -> float:
        return max(abs(landscape.objective(x)), 0.1 * survey.sensitivity)

    def block(state: Iterate, penalty: Penalty) -> RealArray:
        ground, little = terrain(penalty), tolerance * unit(state.x)
        if penalty.duals:  # What a dual step asks for may be less than the tolerance.
            little = min(little, 1e-2 * ground.left(_spot(landscape, ground, state, penalty)))
        return descend(
            partial(landscape, penalty),
            ground,
            state.x,
            steps=min(steps, _STEPS_AN_ITERATION),
            enough=lambda spot: ground.left(spot) <= little,
            deadline=deadline,
        ).x

    def optimality(state: Iterate, penalty: Penalty) -> float:
        ground = terrain(penalty)
        return ground.left(_spot(landscape, ground, state, penalty)) / unit(state.x)

    iterations = math.ceil(steps / _STEPS_AN_ITERATION) + _DUAL_STEPS * bool(penalty.duals)
    return on_the_engine(
        landscape,
        Iterate(start),
        penalty,
        blocks={"x": block},
        optimality=optimality,
        order=Cyclic(),
        rule=_multipliers,
        stop=Stop(violation=FEASIBLE, optimality=tolerance, iterations=iterations, sweeps=1),
    )


def _spot(landscape: Landscape, terrain: Terrain, state: Iterate, penalty: Penalty) -> Any:
    return terrain.spot(state.x, *landscape(penalty, state.x), math.inf)


def _multipliers(
    penalty: Penalty, residuals: Mapping[str, Array], violations: Sequence[float], /
) -> Penalty:
    """The method of multipliers: a dual step, and a tighter penalty if the violation lingers."""
    lingers = len(violations) > 1 and violations[-1] > max(0.25 * violations[-2], FEASIBLE)
    return penalty.ascend(residuals).tighten(0.25 if lingers else 1)
