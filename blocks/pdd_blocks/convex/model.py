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
from pdd_blocks.convex.leaves import Leaf
from pdd_blocks.sets.simple import L1, Ball, Box, Simplex


class Model:
    """Built once, from the shapes and types in `state`.

    Attributes:
        variables: cvxpy's, by name.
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
        self._leaves = {name: self._leaf(cp.Variable, name, state) for name in names}
        self.variables = {name: leaf.given for name, leaf in self._leaves.items()}
        own = self._call("the model", description.model, state)
        if not isinstance(own, cp.Problem):
            raise InputError(f"the model gives a {type(own).__name__}: it must be a cvxpy.Problem")
        self.cost = own.objective.expr * (-1 if isinstance(own.objective, cp.Maximize) else 1)
        self.constraints = list(own.constraints)
        for name, x in self.variables.items():
            self._add_set(x, problem.sets.get(name))
            self.constraints += self._leaves[name].constraints
        self.inequalities = {
            name: self._call(f"below_zero[{name!r}]", function, state)
            for name, function in description.below_zero.items()
        }
        self._require_convex()

    def read(self, state: Any) -> None:
        """Give every parameter its value at this state."""
        for name, leaf in self._leaves.items():
            if name in self.variables:
                continue
            value = self._value(name, state)
            # A matrix is Hermitian or semidefinite only up to rounding, or to the start's nudge.
            nearest = leaf.nearest(value) if value.shape == leaf.shape else np.array(np.inf)
            if not np.all(abs(nearest - value) <= 1e-2 * abs(value).max() + 1e-9):
                raise InputError(f"{name} is {value}: it must keep its shape, type and attributes")
            leaf.assign(nearest)

    def place(self, state: Any) -> Any:
        """Put the variables as near to the state as their attributes allow, and give that state."""
        for name, variable in self.variables.items():
            variable.value = self._leaves[name].nearest(self._value(name, state))
        return replaced(state, {name: x.value for name, x in self.variables.items()})

    def is_closed(self, expression: Any) -> bool:
        """Whether it is free of variables that the user's functions made for themselves."""
        ours = {variable.id for variable in self.variables.values()}
        return all(x.id in ours for x in expression.variables())

    def _call(self, label: str, function: Callable[..., Any], state: Any) -> Any:
        names = parameters(label, function, self._known)
        for name in names:
            if name not in self._leaves:
                self._leaves[name] = self._leaf(cp.Parameter, name, state)
        return function(**{name: self._leaves[name].given for name in names})

    def _value(self, name: str, state: Any) -> Any:
        data = self._description.data
        value = np.asarray(data[name](state) if name in data else getattr(state, name))
        if value.dtype.kind not in "biufc" or not np.isfinite(value).all():
            raise InputError(f"{name} is {value}: cvxpy needs finite numbers")
        return value.astype(np.result_type(value, float))

    def _leaf(self, kind: Any, name: str, state: Any) -> Leaf:
        attributes = self._description.attributes.get(name, {})
        return Leaf(kind, name, self._value(name, state), attributes)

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
                    "parameter, pass attributes={name: {'nonneg': True}}, or 'PSD' for a matrix"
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
