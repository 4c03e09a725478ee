"""A search's functions as a problem for the engine, with quasi-Newton steps for its one block."""

import copy
import math
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

from attrs import frozen

from pdd import Array, Cyclic, Penalty, Problem, RealArray, Stop
from pdd_blocks.lbfgs.functions import Functions
from pdd_blocks.lbfgs.lagrangian import Lagrangian
from pdd_blocks.lbfgs.recording import Recorder
from pdd_blocks.lbfgs.scaling import Scaling
from pdd_blocks.lbfgs.solver import descend

_STEPS_AN_ITERATION = 100
_STEPS_A_DUAL_STEP = 20
_DUAL_STEPS = 30
# Every so many iterations, the penalty tightens by this factor unless the violation fell by that.
_WAIT, _TIGHTENING, _PROGRESS = 3, 0.2, 0.3


@frozen(eq=False, slots=False)
class Vector:
    x: RealArray


S = TypeVar("S", bound=Vector)


@frozen(eq=False)
class _Smoothed:
    """The engine's view of functions with kinks."""

    functions: Functions

    def first_penalty(self, start: Vector, penalty: Penalty) -> Penalty:
        return penalty  # The search's own follows.

    def measure(self, state: Vector, penalty: Penalty) -> tuple[float, Mapping[str, Array]]:
        at = self.functions.at(state.x, penalty)
        return at.objective, at.outputs | at.kink_residuals(penalty)


def on_the_engine(functions: Functions, start: S, first: Penalty, **fields: Any) -> Problem[S]:
    """The problem with these further fields, from this state and these duals."""

    def output(name: str, state: S) -> Array:
        return functions.at(state.x).outputs[name]

    def on_state(names: Collection[str]) -> dict[str, Any]:
        return {name: partial(output, name) for name in names}

    def with_duals(state: S, penalty: Penalty, deadline: float) -> tuple[S, Penalty]:
        return state, Penalty(penalty.rho, {**penalty.duals, **first.duals}, first.weights)

    return Problem(
        start=lambda rng: start,
        prepare=with_duals if first.duals else None,
        objective=lambda state: float(functions.at(state.x).objective),
        couplings=on_state(functions.equal) | fields.pop("couplings", {}),
        below_zero=on_state(functions.below_zero),
        smoothing=_Smoothed(functions) if first.duals.keys() - functions.names else None,
        rho=first.rho,
        **fields,
    )


def refinement(
    scaling: Scaling, steps: int, tolerance: float, violation: float, deadline: float
) -> Problem[Vector]:
    """It has converged when the decrease that is left is about `tolerance` times the function."""
    constrained = bool(scaling.penalty.duals)
    # Dual steps come often, since the curvature that has been learnt outlasts them.
    each = min(steps, _STEPS_A_DUAL_STEP if constrained else _STEPS_AN_ITERATION)
    block = _Steps(scaling, each, tolerance, deadline)
    iterations = math.ceil(steps / each) + min(_DUAL_STEPS, steps // 4) * constrained
    return on_the_engine(
        scaling.functions,
        Vector(scaling.x),
        scaling.penalty,
        blocks={"x": block},
        optimality=block.optimality,
        order=Cyclic(),
        rule=partial(_multipliers, violation),
        stop=Stop(violation=violation, optimality=tolerance, iterations=iterations, sweeps=1),
    )


@frozen(eq=False)
class _Steps:
    scaling: Scaling
    steps: int
    tolerance: float
    deadline: float

    def __call__(self, state: Vector, penalty: Penalty) -> RealArray:
        return self.noting(state, penalty, None)[0]

    def noting(self, state: Vector, penalty: Penalty, known: Any) -> tuple[RealArray, Any, Any]:
        lagrangian, unit = Lagrangian(self.scaling.functions, penalty), self._unit(state, penalty)
        earlier = copy.deepcopy(known[1]) if known and known[0] == penalty.rho else None
        descent = self.scaling.descent(lagrangian, state.x, earlier=earlier)
        little = self.tolerance * unit
        if penalty.duals:  # What a dual step asks for may be less than the tolerance.
            little = min(little, 1e-2 * self.optimality(state, penalty) * unit)
        end = descend(
            lagrangian,
            descent,
            state.x,
            steps=self.steps,
            enough=lambda here: descent.decrement(here) <= little,
            deadline=self.deadline,
            reused=True,
            record=(recorder := Recorder(lagrangian)),
        )
        return end.x, (penalty.rho, descent.curvature), recorder.steps

    def optimality(self, state: Vector, penalty: Penalty) -> float:
        lagrangian = Lagrangian(self.scaling.functions, penalty)
        descent = self.scaling.descent(lagrangian, state.x)
        here = descent.manifold.iterate(state.x, *lagrangian(state.x), math.inf)
        return descent.decrement(here) / self._unit(state, penalty)

    def _unit(self, state: Vector, penalty: Penalty) -> float:
        objective = self.scaling.functions.at(state.x, penalty).objective
        return max(abs(objective), 0.1 * self.scaling.sensitivity)


def _multipliers(
    enough: float, penalty: Penalty, residuals: Mapping[str, Array], violations: Sequence[float]
) -> Penalty:
    """The method of multipliers: a dual step, and now and then a tighter penalty if need be."""
    due = len(violations) % _WAIT == 0 and len(violations) > _WAIT
    earlier = violations[-_WAIT - 1 : -_WAIT + 1]
    lingers = due and violations[-1] > max(_PROGRESS * max(earlier), enough)
    return penalty.ascend(residuals).tighten(_TIGHTENING if lingers else 1)
