"""An objective and its constraints, as functions of one real vector."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from pdd import Array, InputError, Penalty, RealArray
from pdd_blocks.lbfgs.jacobians import RowBlock
from pdd_blocks.lbfgs.space import Sets, Space, Values

Linearized = Callable[..., tuple[Any, ...]]
"""Takes the variables by name. Gives its value, and the map from weights to the gradient of
Re<weights, value> as a dict by variable. An objective may give its gradient itself, as such a
dict or as one real vector. If it has a method `on_vector`, that gives the value and the gradient
from the variables as one such vector, which is quicker.

Where the objective and the constraints share their work, the constraints are None and the objective
gives a third thing, their values by name. Its map then takes its own weight and theirs by name.

An objective with kinks has two methods. `first_penalty(values)` gives their duals and weights, and
`smoothed(values, penalty)` gives what a call does, with their residuals among the constraints."""


class Costs(NamedTuple):
    """Rough times in microseconds, from sizes alone: of a gradient, and of a row of a Jacobian."""

    gradient: float
    row: float


class Evaluation(ABC):
    """The functions at `x`.

    Attributes:
        objective: with the proximal terms, which the gradient leaves out.
        outputs: the constraints' values.
    """

    x: RealArray
    objective: float
    outputs: Values

    @abstractmethod
    def gradient(self, duals: Mapping[str, Array], later: Any = None) -> RealArray:
        """Of the objective plus Re<duals, constraints>.

        With a `later` evaluation, pieces that tie in a kink are weighted as they are there.
        """

    @abstractmethod
    def rows(self, name: str, weights: Array) -> RealArray:
        """For each of a stack of weights, the gradient of Re<weights, constraint>."""

    @property
    def costs(self) -> Costs:
        return Costs(200.0, 100.0)

    def kink_residuals(self, penalty: Penalty) -> Values:
        """The residual of the coupling of each kink that was smoothed under this penalty."""
        return {}

    def ties(self, penalty: Penalty) -> Values:
        """For each kink, the entries of its argument that are tied."""
        return {}

    def kink_rows(self, duals: Mapping[str, Array], penalty: Penalty) -> list[RowBlock]:
        """Rows R for which R^T R is the curvature that ties cause."""
        return []


class Functions(ABC):
    """`names` has the constraints; with `joint`, each row of a Jacobian costs a whole gradient."""

    joint = False

    def __init__(
        self, space: Space, equal: Collection[str], below_zero: Collection[str], sets: Sets
    ) -> None:
        self.space, self.equal, self.below_zero = space, equal, below_zero
        self.names = [*equal, *below_zero]
        self._terms = {name: term for name, term in sets.items() if hasattr(term, "prox")}

    @abstractmethod
    def at(self, x: RealArray, penalty: Penalty | None = None) -> Evaluation:
        """With the kinks smoothed that have a dual in the penalty."""

    @abstractmethod
    def reads(self, name: str, x: RealArray) -> Collection[str]:
        """The variables that a constraint depends on."""

    def smoothed(self, x: RealArray) -> tuple[Functions, Values]:
        """For a search from x: functions whose kinks suit a rho of one, and those kinks' duals."""
        return self, {}

    def cost(self, values: Values) -> float:
        """The sum of the proximal terms."""
        return float(sum(term.value(values[name]) for name, term in self._terms.items()))

    def violation(self, x: RealArray, names: Iterable[str] | None = None) -> float:
        """The largest error in any constraint, or in these. NaN counts as infinite."""
        errors = [0.0]
        for name in self.names if names is None else names:
            output = self.at(x).outputs[name]
            errors.append((output if name in self.below_zero else abs(output)).max(initial=0.0))
        return (
            float(np.nan_to_num(np.max(errors), nan=np.inf, posinf=np.inf)) if self.names else 0.0
        )


class GivenFunctions(Functions):
    """Those that a caller of `Search` wrote, with their gradients."""

    def __init__(
        self,
        space: Space,
        objective: Linearized,
        equal: Mapping[str, Any],
        below_zero: Mapping[str, Any],
        sets: Sets,
    ) -> None:
        super().__init__(space, equal, below_zero, sets)
        self._objective, self._constraints = objective, {**equal, **below_zero}
        self.joint = None in self._constraints.values()
        alone = not (self._constraints or self._terms)
        self._on_vector = getattr(objective, "on_vector", None) if alone else None
        self._last: _Given | None = None

    def at(self, x: RealArray, penalty: Penalty | None = None) -> _Given:
        # The engine asks again about the point at which a block has just ended.
        if (last := self._last) is None or last.x is not x:
            self._last = last = self._by_vector(x) if self._on_vector else self._by_name(x)
        return last

    def _by_vector(self, x: RealArray) -> _Given:
        value, gradient = self._on_vector(x)  # type: ignore[misc]
        if gradient.shape != x.shape:
            raise InputError(f"on_vector gave a gradient of shape {gradient.shape}, not {x.shape}")
        return _Given(self.space, x, value, np.ascontiguousarray(gradient, float), {}, {})

    def _by_name(self, x: RealArray) -> _Given:
        values = self.space.unpack(x)
        return self._evaluation(x, values, *self._objective(**values))

    def _evaluation(
        self, x: RealArray, values: Values, value: Any, gradient: Any, *outputs: Values
    ) -> _Given:
        value = value if type(value) is float else np.asarray(value).item()
        value = value + self.cost(values) if self._terms else value
        if outputs:
            own = {name: np.asarray(one) for name, one in outputs[0].items()}
            vjps = {name: partial(_alone, gradient, name) for name in own}
            return (_Joint if self.joint else _Given)(self.space, x, value, gradient, own, vjps)
        pairs = {name: function(**values) for name, function in self._constraints.items()}
        own = {name: np.asarray(pair[0]) for name, pair in pairs.items()}
        vjps = {name: pair[1] for name, pair in pairs.items()}
        return _Given(self.space, x, value, gradient, own, vjps)

    def reads(self, name: str, x: RealArray) -> Collection[str]:
        at = self.at(x)
        return dict(at.vjps[name](np.ones_like(at.outputs[name])))

    def smoothed(self, x: RealArray) -> tuple[Functions, Values]:
        find = getattr(self._objective, "first_penalty", None)
        if find is None or not (first := find(self.space.unpack(x))).duals:
            return self, {}
        return _SmoothedFunctions(self, first), dict(first.duals)


class _SmoothedFunctions(GivenFunctions):
    """A kink's rho and residual are multiples of its `first` rho, so that they have no units."""

    def __init__(self, exact: GivenFunctions, first: Penalty) -> None:
        vars(self).update(vars(exact), _last=None)
        self._exact, self._first = exact, first
        self._under: Penalty | None = None

    def at(self, x: RealArray, penalty: Penalty | None = None) -> _Given:
        if penalty is None:
            return self._exact.at(x)
        if (last := self._last) is None or last.x is not x or self._under is not penalty:
            scales, values = self._first.weights, self.space.unpack(x)
            own = Penalty(1.0, penalty.duals, {n: w / penalty.rho_of(n) for n, w in scales.items()})
            last = self._evaluation(x, values, *self._objective.smoothed(values, own))  # type: ignore[attr-defined]
            last.residuals = {
                n: w * last.outputs.pop(n, 0 * penalty.duals[n]) for n, w in scales.items()
            }
            self._last, self._under = last, penalty
        return last


class _Given(Evaluation):
    residuals: Mapping[str, Array] = MappingProxyType({})

    def __init__(
        self, space: Space, x: RealArray, objective: float, own: Any, outputs: Values, vjps: Any
    ) -> None:
        self.x, self.objective, self.outputs = x, objective, outputs
        self._space, self._own, self.vjps = space, own, vjps

    def gradient(self, duals: Mapping[str, Array], later: Any = None) -> RealArray:
        own = self._own(np.ones(())) if callable(self._own) else self._own
        total: RealArray = own if isinstance(own, np.ndarray) else self._space.pack(own)
        for name, dual in duals.items():
            if dual.any():
                total = total + self._space.pack(self.vjps[name](dual))
        return total

    def kink_residuals(self, penalty: Penalty) -> Values:
        return dict(self.residuals)

    def rows(self, name: str, weights: Array) -> RealArray:
        return np.array([self._space.pack(self.vjps[name](row[...])) for row in weights])


class _Joint(_Given):
    def gradient(self, duals: Mapping[str, Array], later: Any = None) -> RealArray:
        return self._space.pack(self._own(1.0, duals))


def _alone(vjp: Callable[[float, Values], Values], name: str, weights: Array) -> Values:
    return vjp(0.0, {name: weights})
