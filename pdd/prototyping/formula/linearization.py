"""A function at one point: its value and its derivative, wherever that comes from."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from pdd.arrays import Array
from pdd.prototyping.formula.kinks import Kink

Values = dict[str, Array]

# What one call into JAX takes, in the time of so many numbers on a tape.
_CALL = 10_000


class Linearization:
    """Only a tape's trace knows kinks."""

    value: Array
    has_kinks = False

    def vjp(self, weights: Array, moving: frozenset[str] | None = None) -> Values:
        """The gradient of Re<weights, value>, or one for each row if `weights` is a stack.

        It may leave out the variables that are not `moving`, and those that the value ignores.
        """
        raise NotImplementedError

    @property
    def row_cost(self) -> float:
        """About how many numbers are computed for one more row of `vjp`."""
        return 0.0

    @property
    def kinks(self) -> Mapping[str, Kink]:
        return {}

    def kink_weights(self, weights: Array) -> Values:
        """The derivative of Re<weights, value> in each kink's value, with the kink's axes kept."""
        return {}

    def with_multipliers(self, other: Linearization) -> Linearization:
        """The same point, but the pieces that tie in a kink are weighted as in the other."""
        return self


class FromJacobian(Linearization):
    """`jacobian()` gives the gradients of the value's entries, each (entry, *variable).

    For a complex value, those of its real parts come first and those of its imaginary parts next.
    """

    def __init__(self, value: Array, jacobian: Callable[[], Values]) -> None:
        self.value, self._find = value, jacobian

    @cached_property
    def _jacobian(self) -> Values:
        return self._find()

    def vjp(self, weights: Array, moving: frozenset[str] | None = None) -> Values:
        rows = weights.shape[: weights.ndim - self.value.ndim]
        flat = weights.reshape(*rows, self.value.size)
        flat = np.concatenate([flat.real, flat.imag], -1) if np.iscomplexobj(self.value) else flat
        return {
            name: (flat.real @ part.reshape(len(part), -1)).reshape(rows + part.shape[1:])
            for name, part in self._jacobian.items()
            if len(part)
        }


class RowByRow(Linearization):
    """`product(weights)` takes one set of weights at a time."""

    def __init__(self, value: Array, product: Callable[[Array], Values]) -> None:
        self.value, self._product = value, product

    @property
    def row_cost(self) -> float:
        return _CALL

    def vjp(self, weights: Array, moving: frozenset[str] | None = None) -> Values:
        if weights.ndim == self.value.ndim:
            return self._product(weights)
        rows = [self._product(row) for row in weights]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}
