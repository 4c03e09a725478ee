"""What the solver, its line search and the manifolds know of each other."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from pdd import RealArray
from pdd_blocks.kernels import quasi_newton as kernels

Smooth = Callable[[RealArray], tuple[float, RealArray]]
"""Gives a value and its gradient."""


class Iterate(NamedTuple):
    """A point, and the part of its gradient that the sets do not balance.

    `face` is the manifold's own record of which of the sets' constraints are active.
    """

    x: RealArray
    value: float
    gradient: RealArray
    squared_gradient: float
    face: Any = None

    @classmethod
    def of(cls, x: RealArray, value: float, gradient: RealArray, face: Any = None) -> "Iterate":
        return cls(x, value, gradient, kernels.dot(gradient, gradient), face)


class Manifold(Protocol):
    """How steps keep to the sets."""

    def iterate(self, x: RealArray, value: float, gradient: RealArray, length: float) -> Iterate:
        """With the Riemannian gradient. `length` is the inverse curvature that was seen last."""

    def retract(
        self, here: Iterate, direction: RealArray, share: float
    ) -> tuple[RealArray, RealArray]:
        """The point that this share of the direction leads to, and the step as it was taken."""


class Descent(Protocol):
    """Chooses directions on a manifold, and learns from the steps that were taken."""

    @property
    def manifold(self) -> Manifold: ...

    @property
    def length(self) -> float:
        """The inverse curvature along the last step."""

    def direction(self, here: Iterate) -> tuple[RealArray, float]:
        """The quasi-Newton direction, and the most of it that a step may take."""

    def breakpoint(self, here: Iterate, direction: RealArray) -> float:
        """The share of the direction beyond which clipping at a bound is likely to spoil it."""

    def update(self, before: Iterate, here: Iterate, step: RealArray) -> None: ...

    def reset(self) -> bool:
        """Forget what was learnt, and say whether there was anything."""

    def decrement(self, here: Iterate) -> float:
        """About twice the decrease that is left."""
