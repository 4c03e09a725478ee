"""A function and its constraints on one vector: the augmented Lagrangian that steps descend."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from pdd import Array, InputError, Penalty, RealArray
from pdd_blocks.smooth.space import Space, Values

Linearized = Callable[..., tuple[Any, ...]]
"""Takes the variables by name. Gives its value, and the map from weights to the gradient of
Re<weights, value> as a dict by variable. An objective may give its gradient itself, as such a
dict or as one real vector. If it has a method `on_vector`, that gives the value and the gradient
from the variables as one such vector, which is quicker.

Where the objective and the constraints share their work, the constraints are None and the objective
gives a third thing, their values by name. Its map then takes its own weight and theirs by name."""

# Beyond this many active constraints, their Jacobian costs more than the steps that it saves.
_MOST_ROWS = 40
_STALE = 1e-2  # the relative move after which it is found again


class Landscape:
    """Proximal terms among the `sets` count in the value, and not in the gradient."""

    def __init__(
        self,
        space: Space,
        objective: Linearized,
        equal: Mapping[str, Any],
        below_zero: Mapping[str, Any],
        sets: Mapping[str, Any],
    ) -> None:
        self.space, self.equal, self.below_zero = space, equal, below_zero
        self._objective, self._constraints = objective, {**equal, **below_zero}
        self.names = list(self._constraints)
        self.joint = None in self._constraints.values()
        self._terms = {name: term for name, term in sets.items() if hasattr(term, "prox")}
        alone = not (self._constraints or self._terms)
        self._on_vector = getattr(objective, "on_vector", None) if alone else None
        self._last: tuple[Any, ...] = (None,)
        self._rows: tuple[Any, dict[Any, RealArray]] = np.nan, {}

    def _at(self, x: RealArray) -> tuple[Any, ...]:
        # The engine asks again about the point at which a block has just ended.
        if self._last[0] is not x:
            self._last = (
                self._by_vector(x, self._on_vector) if self._on_vector else self._by_name(x)
            )
        return self._last

    @staticmethod
    def _by_vector(x: RealArray, function: Linearized) -> tuple[Any, ...]:
        value, gradient = function(x)
        if gradient.shape != x.shape:
            raise InputError(f"on_vector gave a gradient of shape {gradient.shape}, not {x.shape}")
        return x, value, np.ascontiguousarray(gradient, float), {}

    def _by_name(self, x: RealArray) -> tuple[Any, ...]:
        values = self.space.unpack(x)
        value, gradient, *outputs = self._objective(**values)
        if outputs:
            pairs = {n: (one, partial(_alone, gradient, n)) for n, one in outputs[0].items()}
        else:
            pairs = {name: function(**values) for name, function in self._constraints.items()}
        value = value if type(value) is float else np.asarray(value).item()
        return x, value + self.cost(values) if self._terms else value, gradient, pairs

    def cost(self, values: Values) -> float:
        """The sum of the proximal terms."""
        return float(sum(term.value(values[name]) for name, term in self._terms.items()))

    def objective(self, x: RealArray) -> float:
        return float(self._at(x)[1])

    def output(self, name: str, x: RealArray) -> Array:
        """The value of one constraint."""
        return np.asarray(self._at(x)[3][name][0])

    def pull(self, name: str, x: RealArray, weights: Array) -> Values:
        """The gradient of Re<weights, constraint>, in the variables that it depends on."""
        return dict(self._at(x)[3][name][1](weights))

    def residuals(self, x: RealArray, penalty: Penalty) -> Values:
        """The same as the engine's: an inequality has its best slack added."""
        outputs = {name: self.output(name, x) for name in self._constraints}
        for name in self.below_zero:
            outputs[name] = np.maximum(outputs[name], -penalty.rho_of(name) * penalty.duals[name])
        return outputs

    def violation(self, x: RealArray, names: Iterable[str] | None = None) -> float:
        """The largest error in any constraint, or in these. NaN counts as infinite."""
        errors = [0.0]
        for name in self.names if names is None else names:
            output = self.output(name, x)
            errors.append((output if name in self.below_zero else abs(output)).max(initial=0.0))
        return (
            float(np.nan_to_num(np.max(errors), nan=np.inf, posinf=np.inf)) if self.names else 0.0
        )

    def gradient(self, x: RealArray, duals: Mapping[str, Array]) -> RealArray:
        """Of the objective plus Re<duals, constraints>."""
        own = self._at(x)[2]
        if self.joint:
            return self.space.pack(own(1.0, duals))
        own = own(np.ones(())) if callable(own) else own
        total: RealArray = own if isinstance(own, np.ndarray) else self.space.pack(own)
        for name, dual in duals.items():
            if dual.any():
                total = total + self.space.pack(self.pull(name, x, dual))
        return total

    def height(self, penalty: Penalty, x: RealArray) -> float:
        """The augmented Lagrangian."""
        return self.objective(x) + penalty.value(self.residuals(x, penalty))

    def __call__(self, penalty: Penalty, x: RealArray) -> tuple[float, RealArray]:
        """The augmented Lagrangian and its gradient."""
        if not self._constraints:
            _, value, own, _ = self._at(x)
            return value, own if type(own) is np.ndarray else self.gradient(x, {})
        residuals = self.residuals(x, penalty)
        gradient = self.gradient(x, self._multipliers(penalty, residuals))
        return self.objective(x) + penalty.value(residuals), gradient

    def _multipliers(self, penalty: Penalty, residuals: Values) -> Values:
        return {
            name: np.asarray(
                (h + penalty.rho_of(name) * penalty.duals[name]) / penalty.rho_of(name)
            )
            for name, h in residuals.items()
        }

    def stiffness(self, penalty: Penalty, x: RealArray) -> RealArray | None:
        """Rows J for which J^T J is the penalty's curvature, or None if that is not worth it."""
        multipliers = self._multipliers(penalty, self.residuals(x, penalty))
        active = {name: (y != 0) | (name in self.equal) for name, y in multipliers.items()}
        if self.joint:  # Each row costs a whole gradient, so a large family is left to be learnt.
            active = {name: rows for name, rows in active.items() if rows.sum() <= _MOST_ROWS // 2}
        if (found := self.linearized(x, active, _MOST_ROWS)) is None:
            return None
        rhos = [
            np.broadcast_to(penalty.rho_of(n), active[n].shape).flat[at] for n, at, _ in found[0]
        ]
        return np.asarray(found[2] / np.sqrt(rhos)[:, None])

    def linearized(
        self, x: RealArray, chosen: Values, most: int
    ) -> tuple[list[Any], RealArray, RealArray] | None:
        """The `chosen` entries of the constraints, as real rows: their names, values and Jacobian.

        None if there are none or more than `most`.
        """
        outputs = {name: self.output(name, x) for name in chosen}
        parts = {name: (1, 1j)[: 1 + np.iscomplexobj(one)] for name, one in outputs.items()}
        if not 0 < sum(chosen[name].sum() * len(parts[name]) for name in chosen) <= most:
            return None
        anchor, rows = self._rows
        if not (abs(x - anchor) <= _STALE * (abs(x) + np.median(abs(x)))).all():
            self._rows = _, rows = x, {}
        wanted: list[Any] = [
            key
            for name in chosen
            for key in product([name], np.flatnonzero(chosen[name]), parts[name])
        ]
        for name, entry, part in set(wanted) - rows.keys():
            weights = np.zeros(outputs[name].shape, np.result_type(outputs[name], float))
            weights.flat[entry] = part
            rows[name, entry, part] = self.space.pack(self.pull(name, x, weights))
        jacobian = np.array([rows[key] for key in wanted])
        values = np.array([(outputs[name].flat[entry] / part).real for name, entry, part in wanted])
        return (wanted, values, jacobian) if np.isfinite(jacobian).all() else None


def _alone(pull: Callable[[float, Values], Values], name: str, weights: Array) -> Values:
    return pull(0.0, {name: weights})
