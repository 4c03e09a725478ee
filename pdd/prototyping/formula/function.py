"""One of the user's functions, with its derivative from autograd, JAX, the user or differences."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
from attrs import define, field

from pdd.arrays import Array
from pdd.engine.penalty import Penalty
from pdd.errors import InputError, unknown_name
from pdd.prototyping.differences import numeric_jacobian
from pdd.prototyping.formula.compiled import Compiled
from pdd.prototyping.formula.linearization import FromJacobian, Linearization, RowByRow, Values
from pdd.prototyping.formula.recording import joined, record
from pdd.prototyping.formula.tape import Tape

Derivative = Callable[..., Any] | Literal["numeric", "jax"] | None

# Rounding alone keeps a tape's value this close to the function's, relative to its size.
_SAME = 1e-9


@define(eq=False)
class Function:
    """`call` takes the variables `names` as keywords. `real` drops a zero imaginary part.

    With no `derivative` it is recorded once, or at every point if it branches on its variables.
    `units` has the least size of each variable, for finite differences.
    """

    label: str
    call: Callable[..., Any]
    names: list[str]
    derivative: Derivative = None
    real: bool = False
    units: Mapping[str, float] = field(factory=dict)
    tape: Tape | None = field(init=False, default=None, repr=False)
    # The latest point, the penalty if that matters, and what was found there.
    _latest: tuple[Any, Any, Any] = field(init=False, default=(None, None, None), repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """Without the tape, whose closures cannot be pickled."""
        return Function, (self.label, self.call, self.names, self.derivative, self.real, self.units)

    def __call__(self, values: Values) -> Array:
        """The value, from the function itself and never from a tape."""
        if self.derivative is not None:
            return self.linearized(values).value
        return self._typed(self.raw(values))

    def raw(self, values: Values) -> Array:
        return np.asarray(joined(self.call(**_arguments(values, self.names))))

    def _typed(self, output: Array) -> Array:
        return output.real if self.real else output

    @property
    def kinks(self) -> Mapping[str, frozenset[str]]:
        """The variables that each kink of the latest recording depends on."""
        return self.tape.reads if self.tape is not None else {}

    @property
    def variables(self) -> Collection[str]:
        """Those of its arguments that it may depend on."""
        return self.names if self.hides_kinks else self.tape.used  # type: ignore[union-attr]

    @property
    def hides_kinks(self) -> bool:
        """Whether it may have kinks that cannot be found."""
        return self.tape is None or self.tape.branches

    def linearized(self, values: Values, penalty: Penalty | None = None) -> Linearization:
        """At these values, with the kinks smoothed that have a dual in the penalty."""
        key, (known, under, found) = [values[name].tobytes() for name in self.names], self._latest
        if key != known or (penalty is not under and self.kinks):
            self._latest = key, penalty, (found := self.afresh(values, penalty))
        return found  # type: ignore[no-any-return]

    def afresh(self, values: Values, penalty: Penalty | None = None) -> Linearization:
        """The same for a probe, which should not take the iterate's place in the memory."""
        arguments = _arguments(values, self.names)
        if self.derivative is None:
            if (tape := self.tape) is None or not tape.fits(arguments):
                self.tape = tape = Tape(record(self.call, arguments), self.label)
            trace = tape.run(arguments, penalty)
            trace.value = self._typed(trace.value)
            return trace
        value, point = self._typed(self.raw(values)), {n: x.copy() for n, x in values.items()}
        if callable(self.derivative):
            return FromJacobian(value, partial(self._given, self.derivative, point, value))
        if isinstance(self.call, Compiled):
            return RowByRow(value, partial(self.call.gradient, arguments))
        return FromJacobian(value, partial(self._differences, point, value))

    def verified(self, values: Values, size: Array | float = 0.0) -> Array:
        """The function's own value, once the tape agrees with it to a small share of this `size`.

        A tape goes out of date when the data that the function reads change.
        """
        own = self(values)
        if self.derivative is not None:
            return own

        def agrees(traced: Array) -> bool:
            if (traced := self._typed(traced)).shape != own.shape:
                return False
            return not np.any(abs(traced - own) > _SAME * (abs(own) + size))

        if not agrees(self.linearized(values).value):
            self.tape, self._latest = None, (None, None, None)
            traced = self.linearized(values).tape.recorded  # type: ignore[attr-defined]
            if not agrees(traced):
                raise InputError(
                    f"autograd traces {self.label} to {traced}, but its value is {own}. Write it "
                    "with `autograd.numpy` in place of `numpy`, so that equal arguments give equal "
                    "values; or pass gradient='numeric'."
                )
        return own

    def forget(self) -> None:
        """Evaluate afresh from here on: the data that the function reads may change."""
        if self.derivative is not None:
            self._latest = None, None, None

    def weighed(self, values: Values, weights: Array, name: str, point: Array) -> float:
        """Re<weights, value> with the variable `name` moved to `point`."""
        return float(np.vdot(weights, self._moved(values, name, point)).real)

    def _moved(self, values: Values, name: str, point: Array) -> Array:
        return self._typed(self.raw(values | {name: point}))

    def _differences(self, values: Values, value: Array) -> Values:
        return {
            name: numeric_jacobian(
                partial(self._moved, values, name), values[name], value, self.units[name]
            )
            for name in self.names
        }

    def _given(self, derivative: Callable[..., Any], values: Values, value: Array) -> Values:
        label = f"the derivative of {self.label}"
        parts = derivative(**_arguments(values, parameters(label, derivative, values)))
        if not isinstance(parts, Mapping):
            if len(self.names) > 1:
                raise InputError(f"{label} must return a dict with the keys {self.names}")
            parts = {self.names[0]: parts}
        jacobians = {}
        for name, part in parts.items():
            if name not in values:
                raise unknown_name(f"variable in {label}", name, values)
            given, shape = np.array(part), value.shape + values[name].shape
            if given.squeeze().shape != tuple(length for length in shape if length != 1):
                raise InputError(f"{label} has shape {given.shape} in {name}: it needs {shape}")
            rows = given.reshape(value.size, *values[name].shape)
            if np.iscomplexobj(value):
                rows = np.concatenate([rows.conj(), 1j * rows.conj()])
            jacobians[name] = rows
        return jacobians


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
