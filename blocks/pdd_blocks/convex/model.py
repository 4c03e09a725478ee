"""The user's part of a convex block in cvxpy: its leaves, objective, constraints and sets."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import cvxpy as cp
import numpy as np

from pdd import InputError, Problem
from pdd.engine.problem import replaced
from pdd.errors import unknown_name
from pdd.prototyping.formula.function import parameters
from pdd_blocks.convex.description import Description
from pdd_blocks.sets.simple import L1, Ball, Box, Simplex


class Model:
    """Built once, from the shapes and types in `state`.

    Attributes:
        variables, parameters: the leaves, by name.
        cost, constraints: the block's own, with those of its variables' sets.
        inequalities: the convex expressions that the user gave for the problem's, by name.
    """

    def __init__(
        self, description: Description, problem: Problem[Any], names: list[str], state: Any
    ) -> None:
        self._description = description
        fields = attrs.fields_dict(type(state))
        if twice := description.data.keys() & fields.keys():
            raise InputError(f"{min(twice)!r} names both data and a variable")
        self._known = [*fields, *description.data]
        for name in description.attributes.keys() - self._known:
            raise unknown_name("name in attributes", name, self._known)
        self.variables = {name: self._leaf(cp.Variable, name, state) for name in names}
        self.parameters: dict[str, Any] = {}
        own = self._call("the model", description.model, state)
        if not isinstance(own, cp.Problem):
            raise InputError(f"the model gives a {type(own).__name__}: it must be a cvxpy.Problem")
        self.cost = own.objective.expr * (-1 if isinstance(own.objective, cp.Maximize) else 1)
        self.constraints = list(own.constraints)
        for name, x in self.variables.items():
            self._add_set(x, problem.sets.get(name))
            if x.is_complex() and description.attributes.get(name, {}).get("PSD"):
                self.constraints.append(x >> 0)
        self.inequalities = {
            name: self._call(f"below_zero[{name!r}]", function, state)
            for name, function in description.below_zero.items()
        }
        self._require_convex()

    def read(self, state: Any) -> None:
        """Give every parameter its value at this state."""
        for name, parameter in self.parameters.items():
            value = self._value(name, state)
            # A matrix is Hermitian or semidefinite only up to rounding, or to the start's nudge.
            nearest = parameter.project(value) if value.shape == parameter.shape else np.inf
            if not np.all(abs(nearest - value) <= 1e-2 * abs(value).max() + 1e-9):
                raise InputError(f"{name} is {value}: it must keep its shape, type and attributes")
            parameter.value = nearest

    def place(self, state: Any) -> Any:
        """Put the variables as near to the state as their attributes allow, and give that state."""
        for name, variable in self.variables.items():
            variable.value = variable.project(self._value(name, state))
        return replaced(state, {name: x.value for name, x in self.variables.items()})

    def is_closed(self, expression: Any) -> bool:
        """Whether it is free of variables that the user's functions made for themselves."""
        ours = {variable.id for variable in self.variables.values()}
        return all(x.id in ours for x in expression.variables())

    def _call(self, label: str, function: Callable[..., Any], state: Any) -> Any:
        names = parameters(label, function, self._known)
        for name in names:
            if name not in self.variables and name not in self.parameters:
                self.parameters[name] = self._leaf(cp.Parameter, name, state)
        leaves = self.variables | self.parameters
        return function(**{name: leaves[name] for name in names})

    def _value(self, name: str, state: Any) -> Any:
        data = self._description.data
        value = np.asarray(data[name](state) if name in data else getattr(state, name))
        if value.dtype.kind not in "biufc" or not np.isfinite(value).all():
            raise InputError(f"{name} is {value}: cvxpy needs finite numbers")
        return value.astype(np.result_type(value, float))

    def _leaf(self, kind: Any, name: str, state: Any) -> Any:
        value = self._value(name, state)
        given = dict(self._description.attributes.get(name, {}))
        # cvxpy does not combine its attributes for complex and for structured matrices.
        if np.iscomplexobj(value):
            hermitian = given.pop("PSD", False) or given.get("hermitian")
            given["hermitian" if hermitian else "complex"] = True
        elif given.pop("hermitian", False) and not given.get("PSD"):
            given["symmetric"] = True
        return kind(value.shape, name=name, **given)

    def _add_set(self, x: Any, where: Any) -> None:
        """A set that is not one of these must follow from the model's own constraints."""
        if isinstance(where, Box):
            for sign, bound in ((-1, where.lower), (1, where.upper)):
                bounds = np.broadcast_to(bound, x.shape).ravel()
                if (finite := np.flatnonzero(np.isfinite(bounds))).size:
                    self.constraints.append(sign * (flat(x)[finite] - bounds[finite]) <= 0)
        elif isinstance(where, Ball):
            offset = x - np.broadcast_to(where.center, x.shape)
            self.constraints += [cp.norm(v) <= where.radius for v in _vectors(offset, where.axis)]
        elif isinstance(where, Simplex):
            self.constraints += [
                x >= 0,
                *(cp.sum(v) == where.total for v in _vectors(x, where.axis)),
            ]
        elif isinstance(where, L1):
            self.cost += np.broadcast_to(where.weight, x.shape).ravel() @ cp.abs(flat(x))

    def _require_convex(self) -> None:
        for name, expression in self.inequalities.items():
            convex = isinstance(expression, cp.Expression) and expression.is_convex()
            if not (convex and self.is_closed(expression)):
                raise InputError(
                    f"below_zero[{name!r}] must give a convex cvxpy expression of its arguments"
                )
        for part in (cp.Minimize(self.cost), *self.constraints):
            if not part.is_dcp():
                raise InputError(
                    f"cvxpy cannot tell that this is convex: {part}. If it rests on the sign of a "
                    "parameter, pass attributes={name: {'nonneg': True}}"
                )


def flat(expression: Any) -> Any:
    """The entries in NumPy's order."""
    return cp.reshape(expression, (expression.size,), order="C")


def real_coordinates(variables: Mapping[str, Any]) -> Any:
    """What `affine.coordinates` is for arrays."""
    vectors = map(flat, variables.values())
    parts = [(cp.real(x), cp.imag(x)) if x.is_complex() else (x,) for x in vectors]
    return cp.hstack([part for pair in parts for part in pair])


def _vectors(x: Any, axis: int | None) -> list[Any]:
    if axis is None:
        return [flat(x)]
    numbers = np.moveaxis(np.arange(x.size).reshape(x.shape), axis, -1)
    return [flat(x)[row] for row in numbers.reshape(-1, x.shape[axis])]
