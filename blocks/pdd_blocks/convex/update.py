"""A convex block within its problem: solves, and never lets the solver's error go uphill."""

from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from pdd import InputError, Penalty, Problem, RealArray
from pdd.engine.problem import replaced, variables_of
from pdd.errors import unknown_name
from pdd_blocks.convex.affine import affine_map, arrays_like, coordinates
from pdd_blocks.convex.description import Description
from pdd_blocks.convex.model import Model, real_coordinates
from pdd_blocks.convex.program import AffineMaps, Program, solve

# Relative errors up to this are the solver's, and larger ones are the model's.
_INACCURACY = 1e-6


class ConvexUpdate:
    """The block `name`. It builds its model at the first call, which shows the shapes."""

    def __init__(self, description: Description, problem: Problem[Any], name: str) -> None:
        for key in description.below_zero.keys() - problem.below_zero.keys():
            raise unknown_name(f"below_zero constraint of block {name!r}", key, problem.below_zero)
        if description.solver not in cp.installed_solvers():
            raise unknown_name("solver", description.solver, cp.installed_solvers())
        self._description, self._problem, self._name = description, problem, name
        self._names = variables_of(name)
        # By the variables' shapes and types, and then each model's latest.
        self._models: dict[Any, Model] = {}
        self._programs: dict[Model, Program] = {}

    def for_problem(self, problem: Problem[Any], name: str) -> "ConvexUpdate":
        """A copy of the problem keeps what was compiled, unless its functions differ."""
        parts = ("objective", "couplings", "below_zero", "sets")
        same = all(getattr(problem, part) is getattr(self._problem, part) for part in parts)
        return (
            self if same and name == self._name else ConvexUpdate(self._description, problem, name)
        )

    def __call__(self, state: Any, penalty: Penalty) -> Any:
        model = self._model(state)
        program = self._programs.get(model)
        maps = self._maps(state, penalty, program.maps if program else {})
        if program is None or not program.suits(maps):
            program = self._programs[model] = Program(model, maps, self._problem.below_zero)
        self._require_inequalities(model, state, tight=True)
        program.read(maps, penalty)
        after = self._solved(program.problem, model, state)
        height = partial(self._problem.lagrangian, penalty=penalty)
        if not height(after) <= height(state):
            self._require_upper_bound(model, state, after)
            if self._is_feasible(model, state):
                after = state
        values = tuple(self._values(after).values())
        return values if len(values) > 1 else values[0]

    def feasible(self, state: Any) -> Any:
        """The nearest state that meets the block's own constraints."""
        return self._nearest(self._model(state), state)

    def _values(self, state: Any) -> dict[str, Any]:
        return {name: getattr(state, name) for name in self._names}

    def _point(self, state: Any) -> RealArray:
        return coordinates(self._values(state).values())

    def _model(self, state: Any) -> Model:
        key = tuple((np.shape(x), np.iscomplexobj(x)) for x in self._values(state).values())
        if key not in self._models:
            self._models[key] = Model(self._description, self._problem, self._names, state)
        self._models[key].read(state)
        return self._models[key]

    def _maps(self, state: Any, penalty: Penalty, last: AffineMaps) -> AffineMaps:
        """Of the constraints that the block can move, and that the user has not written out."""
        values, maps = self._values(state), {}

        def output(function: Any, like: Any, point: RealArray) -> RealArray:
            moved = dict(zip(values, arrays_like(point, values.values()), strict=True))
            return coordinates([function(replaced(state, moved)) + np.zeros_like(like)])

        for name, function in {**self._problem.couplings, **self._problem.below_zero}.items():
            if name in self._description.below_zero:
                continue
            flat = partial(output, function, penalty.duals[name])
            found = affine_map(flat, self._point(state), last.get(name))
            if found is None:
                advice = (
                    f"give it to Convex as a convex expression, below_zero={{{name!r}: function}}"
                    if name in self._problem.below_zero
                    else "split the block, or couple a copy of the variable"
                )
                raise InputError(f"constraint {name!r} is not affine in {self._name}: {advice}")
            if found.matrix.nnz:
                maps[name] = found
        return maps

    def _solved(self, program: Any, model: Model, state: Any) -> Any:
        """The state with the program's answer, exactly in its sets."""
        # A variable that the program does not mention stays.
        model.place(state)
        solve(program, self._description, self._name)
        answer = {}
        for name, old in self._values(state).items():
            answer[name] = new = np.array(model.variables[name].value, np.result_type(old, float))
            if (where := self._problem.sets.get(name)) is not None:
                answer[name] = np.asarray(where.project(new))
                if abs(answer[name] - new).max() > 1e-3 * abs(new).max(initial=1.0):
                    raise InputError(
                        f"cvxpy does not know {name}'s set, {type(where).__name__}: state it among "
                        "the model's constraints if it is convex, or else give it to a copy"
                    )
        return replaced(state, {name: values[()] for name, values in answer.items()})

    def _nearest(self, model: Model, state: Any) -> Any:
        offset = real_coordinates(model.variables) - self._point(state)
        program = cp.Problem(cp.Minimize(cp.norm(offset)), model.constraints)
        return self._solved(program, model, state)

    def _is_feasible(self, model: Model, state: Any) -> bool:
        point = self._point(state)
        allowed = _INACCURACY * (abs(point).max() + 1e-2)
        placed = self._point(model.place(state))
        if abs(placed - point).max() <= allowed and all(
            np.all(one.violation() <= 1e-2 * allowed) for one in model.constraints
        ):
            return True
        # A violation is in the constraint's units, and rests on the model's own variables too.
        nearest = self._point(self._nearest(model, state))
        return bool(abs(nearest - point).max() <= allowed)

    def _require_inequalities(self, model: Model, state: Any, *, tight: bool) -> None:
        """The user's expressions must be no less than the problem's, and equal if `tight`."""
        for name, expression in model.inequalities.items():
            true = np.ravel(self._problem.below_zero[name](model.place(state)))
            given = np.ravel(expression.value)
            terms = np.concatenate([true, *(np.ravel(x.value) for x in expression.args)])
            # Loose, since `place` may move a start that lacks its attributes.
            allowed = 1e-3 * abs(terms).max(initial=1e-3)
            if true.size != given.size or np.any(
                (abs(true - given) if tight else true - given) > allowed
            ):
                raise InputError(
                    f"below_zero[{name!r}] is {given} where the problem's constraint is {true}: "
                    "it must agree at the current point, and be no less elsewhere"
                )

    def _require_upper_bound(self, model: Model, before: Any, after: Any) -> None:
        """A rise that the solver cannot have caused must not pass for a block that has settled."""
        self._require_inequalities(model, after, tight=False)
        if not model.is_closed(model.cost):
            return
        objective = self._problem.objective
        pairs = [(objective(model.place(state)), model.cost.value) for state in (before, after)]
        true, claimed = np.subtract(pairs[1], pairs[0])
        if true - claimed > _INACCURACY * np.abs(pairs).max(initial=1e-2):
            raise InputError(
                f"the model's objective changes by {claimed:.6g}, but the problem's by {true:.6g}: "
                "up to a constant, it must be that objective or a tight upper bound"
            )
