"""One of the user's functions, with its derivative from autograd, JAX, the user or differences."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
from attrs import field, frozen

from pdd.arrays import Array
from pdd.errors import InputError, unknown_name
from pdd.prototyping.differences import numeric_gradient
from pdd.prototyping.formula import tracing
from pdd.prototyping.formula.compiled import Compiled

Values = dict[str, Array]
Derivative = Callable[..., Any] | Literal["numeric", "jax"] | None


@frozen(eq=False)
class Function:
    """`call` takes the variables `names` as keywords. `real` drops a zero imaginary part."""

    label: str
    call: Callable[..., Any]
    names: list[str]
    derivative: Derivative
    real: bool
    units: Mapping[str, float]
    # The latest point, its value, and its derivative with the variables that this covers.
    _latest: list[Any] = field(init=False, factory=list, repr=False)

    def __call__(self, values: Values) -> Array:
        known = self._latest[:1] == [self._key(values)]
        return np.asarray(self._latest[1]) if known else self._typed(self.raw(values))

    def forget(self) -> None:
        """Evaluate afresh from here on: the data that the function reads may change."""
        self._latest.clear()

    def _key(self, values: Values) -> list[bytes]:
        return [values[name].tobytes() for name in self.names]

    def raw(self, values: Values) -> Array:
        return np.asarray(tracing.joined(self.call(**_arguments(values, self.names))))

    def _typed(self, output: Array) -> Array:
        return output.real if self.real else output

    def linearized(
        self, values: Values, moving: Collection[str] | None = None
    ) -> tuple[Array, Callable[[Array], Values]]:
        """The value, and the map from `weights` to the gradient of Re<weights, value>.

        The gradient may leave out variables that are not `moving`.
        """
        names = [name for name in self.names if moving is None or name in moving]
        key, latest = self._key(values), self._latest.copy()
        if latest[:1] != [key] or not set(names) <= set(latest[3]):
            self._latest[:] = latest = [key, *self._linearized(values, names), names]
        return latest[1], latest[2]

    def _linearized(
        self, values: Values, names: list[str]
    ) -> tuple[Array, Callable[[Array], Values]]:
        if not names:
            return self(values), lambda _: {}
        if self.derivative is None:
            fixed = _arguments(values, [name for name in self.names if name not in names])
            output, gradient = tracing.traced(
                partial(self.call, **fixed), _arguments(values, names)
            )
            return self._typed(output), gradient
        if callable(self.derivative):
            return self(values), partial(self._by_user, self.derivative, values)
        if isinstance(self.call, Compiled):
            return self(values), partial(self.call.gradient, _arguments(values, self.names))
        return self(values), partial(self._by_differences, values, names)

    def weighed(self, values: Values, weights: Array, name: str, point: Array) -> float:
        """Re<weights, value> with the variable `name` moved to `point`."""
        return float(np.vdot(weights, self(values | {name: point})).real)

    def _by_differences(self, values: Values, names: list[str], weights: Array) -> Values:
        return {
            name: numeric_gradient(
                partial(self.weighed, values, weights, name), values[name], self.units[name]
            )
            for name in names
        }

    def _by_user(self, derivative: Callable[..., Any], values: Values, weights: Array) -> Values:
        label = f"the derivative of {self.label}"
        parts = derivative(**_arguments(values, parameters(label, derivative, values)))
        if not isinstance(parts, Mapping):
            if len(self.names) > 1:
                raise InputError(f"{label} must return a dict with the keys {self.names}")
            parts = {self.names[0]: parts}
        gradients = {}
        for name, part in parts.items():
            if name not in values:
                raise unknown_name(f"variable in {label}", name, values)
            jacobian, shape = np.asarray(part), weights.shape + values[name].shape
            if jacobian.squeeze().shape != tuple(length for length in shape if length != 1):
                raise InputError(f"{label} has shape {jacobian.shape} in {name}: it needs {shape}")
            rows = jacobian.reshape(weights.size, -1)
            flat = weights.ravel() @ (rows.conj() if np.iscomplexobj(weights) else rows)
            gradients[name] = flat.reshape(values[name].shape)
        return gradients


def parameters(label: str, function: object, variables: Iterable[str]) -> list[str]:
    """The variables that a function asks for: it may leave out those that it does not use."""
    if not callable(function):
        raise InputError(f"{label} is {function!r}: it must be a function of the variables")
    names = list(variables)
    try:
        asked = inspect.signature(function).parameters
    except ValueError:
        return names
    if any(one.kind is one.VAR_KEYWORD for one in asked.values()):
        return names
    for one in asked.values():
        by_name = one.name in names and one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)
        if one.default is one.empty and not by_name:
            raise InputError(
                f"{label} takes {str(one)!r}, but the variables are passed as keywords, "
                f"named as in start: {', '.join(names)}"
            )
    return [name for name in names if name in asked]


def _arguments(values: Values, names: list[str]) -> dict[str, Any]:
    # Copies, so that a function which writes to its argument cannot move the iterate.
    return {name: values[name].copy()[()] for name in names}
