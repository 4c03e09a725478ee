"""What the augmented Lagrangian is like in one variable, found by probing the formula."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from attrs import field, frozen

from pdd import Array, NotApplicable, Penalty
from pdd.prototyping.differences import OUTSIDE_DOMAIN, defined, gaussian_like
from pdd_blocks.formula.parts import Part
from pdd_blocks.lbfgs.space import Values, projected

_ROUNDING = 1e-9
_MOST_ENTRIES = 2048
# Each group costs two gradients. On a grid that pays anyway, since majorisation hardly moves there.
_MOST_GROUPS = 24


@frozen(eq=False, slots=False)
class Subproblem(Part):
    """One variable of a formula, the others held. `rho` and `weights` are typical ones."""

    rho: float = 1.0
    weights: Values = field(factory=dict)

    @property
    def name(self) -> str:
        return self.names[0]

    @property
    def where(self) -> Any:
        """Its set or proximal term, or None."""
        return self.sets.get(self.name)

    def require(self, found: object, what: str) -> None:
        """Raise `pdd.NotApplicable` unless a solver has found what it needs."""
        if not found:
            raise NotApplicable(f"it needs {what}, and {self.name} is {self.summary}")

    def nearest(self, values: Array, step: float = 1.0) -> Array:
        """The projection on its set, or the proximal step of this length."""
        if hasattr(self.where, "prox"):
            return np.asarray(self.where.prox(values, step))
        return np.asarray(values if self.where is None else self.where.project(values))

    def lagrangian(self, state: Any, penalty: Penalty) -> Callable[[Array], tuple[float, Array]]:
        """The augmented Lagrangian and its gradient, at any value of it."""
        return self._lagrangian(self.formula.values(state), penalty)

    def _lagrangian(self, at: Values, penalty: Penalty) -> Callable[[Array], tuple[float, Array]]:
        augmented, name = self.augmented(at, penalty), self.name

        def function(values: Array) -> tuple[float, Array]:
            value, gradient = augmented(self.space.pack({name: values}))
            return value, self.space.view(name, gradient)

        return function

    def expansion(
        self, state: Any, penalty: Penalty
    ) -> tuple[Array, Array, Callable[[Array], Array]]:
        """The variable, the gradient there, and the product with the Hessian, if `quadratic`."""
        return self._expansion(self.formula.values(state), penalty)

    def _expansion(
        self, values: Values, penalty: Penalty
    ) -> tuple[Array, Array, Callable[[Array], Array]]:
        function, x = self._lagrangian(values, penalty), values[self.name]
        gradient, size = (
            function(x)[1],
            max(abs(x).max(), self.formula.units[self.name].max()),
        )

        def hessian(direction: Array) -> Array:
            length = size / (abs(direction).max() or 1.0)
            return np.asarray((function(x + length * direction)[1] - gradient) / length)

        return x, gradient, hessian

    @cached_property
    def quadratic(self) -> bool:
        """Whether the objective is at most quadratic in it, and constraints affine equalities."""
        formula, values = self.formula, self._generic
        if any(self.name in function.names for function in formula.below_zero.values()):
            return False
        if any(self.name in reads for one in formula.functions for reads in one.kinks.values()):
            return False

        def slope(at: Values) -> Array:
            found = formula.objective.linearized(at)
            gradient = found.vjp(np.ones(found.value.shape), frozenset(self.names))
            return self.space.pack(gradient)

        step = self._direction(0) * abs(values[self.name]).max()
        line = [values | {self.name: values[self.name] + t * step} for t in (0, 1, -0.6, 2.3)]
        affine: list[Callable[[Values], Array]] = [slope, *formula.equal.values()]
        try:
            for function in affine:
                here, there, *others = map(function, line)
                bends = [
                    one - here - t * (there - here)
                    for t, one in zip((-0.6, 2.3), others, strict=True)
                ]
                if not _negligible(np.array(bends), there - here, 1e-4 * here):
                    return False
        except OUTSIDE_DOMAIN:
            return False
        return True

    @cached_property
    def isotropic(self) -> bool:
        """Whether it is `quadratic`, with curvature that is a positive multiple of the identity."""
        if not self.quadratic:
            return False
        image = self._hessian(direction := self._direction(1))
        curvature = np.vdot(direction, image).real / np.vdot(direction, direction).real
        return bool(curvature > 0) and _negligible(image - curvature * direction, image)

    @cached_property
    def entrywise(self) -> bool:
        """Whether it has a set whose entries are chosen independently."""
        if self.where is None:
            return False
        scale = 2 * abs(self._generic[self.name]).max()
        first, second = (scale * self._direction(n) for n in (2, 3))
        some = self._direction(4).real > 0
        mixed = np.where(some, self.nearest(first), self.nearest(second))
        return _negligible(self.nearest(np.where(some, first, second)) - mixed, mixed)

    @cached_property
    def groups(self) -> list[Array]:
        """Masks of entries that do not interact, if there are few and each entry can be solved."""
        x, direction = self._generic[self.name], self._direction(5)
        if (
            not (self.quadratic and self.entrywise)
            or hasattr(self.where, "prox")
            or x.size > _MOST_ENTRIES
        ):
            return []
        image = self._hessian(direction)
        if np.iscomplexobj(x) and not _negligible(
            self._hessian(1j * direction) - 1j * image, image
        ):
            return []
        colours = np.full(x.size, -1)
        for entry in range(x.size):
            column = abs(self._hessian((np.arange(x.size) == entry).reshape(x.shape) + 0 * x))
            taken = colours[np.ravel(column > _ROUNDING * column.max())]
            colours[entry] = np.setdiff1d(range(len(taken) + 1), taken)[0]
            if colours[entry] == _MOST_GROUPS and not self.grids:
                return []
        return [colours.reshape(x.shape) == colour for colour in range(colours.max() + 1)]

    @property
    def summary(self) -> str:
        """What was found."""
        shape = "not quadratic"
        if self.quadratic:
            shape = "quadratic" + " with equal curvature" * self.isotropic
        return f"{shape}, {'free' if self.where is None else f'in {type(self.where).__name__}'}"

    def _direction(self, number: int) -> Array:
        return gaussian_like(self.near[self.name], np.random.default_rng([number, 1]))

    @cached_property
    def _generic(self) -> Values:
        """A point with nothing special: a start of zeros or identities would hide terms."""
        formula, rng = self.formula, np.random.default_rng([6, 1])
        for share in (0.3, 0.03, 0.003):
            pushes = {
                name: np.maximum(abs(x), formula.units[name]) * gaussian_like(x, rng)
                for name, x in self.near.items()
            }
            moved = {name: x + share * pushes[name] for name, x in self.near.items()}
            values = projected(moved, self.all_sets)
            values = {name: np.asarray(x) for name, x in values.items()}
            if np.isfinite(defined(formula.total, values)):
                return values
        return self.near

    @cached_property
    def _hessian(self) -> Callable[[Array], Array]:
        zeros = {name: 0 * h(self._generic) for name, h in self.formula.constraints.items()}
        return self._expansion(self._generic, Penalty(self.rho, zeros, self.weights))[2]


def _negligible(error: Array, *beside: Array) -> bool:
    return bool(np.abs(error).max() <= _ROUNDING * max(np.abs(one).max() for one in beside))
