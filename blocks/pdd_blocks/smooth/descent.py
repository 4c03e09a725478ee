"""Limited-memory BFGS on a terrain, which says how steps keep to the sets.

SciPy's version knows only boxes, stops at the first NaN, and judges steps by values alone, which
rounding blurs long before the gradient of an augmented Lagrangian is small.
"""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from pdd import RealArray
from pdd.arrays import all_finite
from pdd.engine.diagnosis import ran_away
from pdd.prototyping.differences import OUTSIDE_DOMAIN
from pdd_blocks.kernels import quasi_newton as kernels

Smooth = Callable[[RealArray], tuple[float, RealArray]]

_TRIES = 40
_PATIENCE = 20


class Spot(NamedTuple):
    """A point, and the part of its gradient that the sets do not balance, as steps measure it.

    `size` is the squared norm of that `residual`.
    """

    x: RealArray
    value: float
    residual: RealArray
    size: float
    face: Any = None

    @classmethod
    def of(cls, x: RealArray, value: float, residual: RealArray, face: Any = None) -> "Spot":
        return cls(x, value, residual, kernels.dot(residual, residual), face)


class Memory:
    """The inverse Hessian that the latest steps and changes of gradient suggest.

    `length` is the inverse curvature along the last step.
    """

    def __init__(self, size: int, room: int) -> None:
        self._pairs, self._shares = np.empty((2, room, size)), np.empty(room)
        self.count, self.length = 0, math.inf

    @property
    def pairs(self) -> RealArray:
        """The steps and the changes, (2, pair, coordinate), from the oldest to the newest."""
        return np.roll(self._pairs[:, : self.count], -self.count, axis=1)

    @property
    def latest(self) -> RealArray:
        return self._pairs[:, (self.count - 1) % self._pairs.shape[1]]

    def learn(self, step: RealArray, change: RealArray) -> None:
        if length := kernels.learn(self._pairs, self.count, step, change):
            self.count, self.length = self.count + 1, length

    def times(self, vector: RealArray, guess: Callable[[RealArray], RealArray]) -> RealArray:
        """The product with `vector`, which is overwritten. `guess` is the one before any step."""
        kernels.unwind(self._pairs, self.count, self._shares, vector)
        vector = guess(vector)
        kernels.rewind(self._pairs, self.count, self._shares, vector)
        return vector

    def downhill(self, gradient: RealArray, length: float) -> RealArray:
        """Minus the product with `gradient`, if the guess is `length` times the identity."""
        return kernels.downhill(self._pairs, self.count, self._shares, gradient, length)


class Terrain(Protocol):
    """A vector's sets and scales. A step has `size` numbers, and `room` steps are remembered."""

    @property
    def size(self) -> int: ...

    @property
    def room(self) -> int: ...

    def spot(self, x: RealArray, value: float, gradient: RealArray, length: float) -> Spot: ...

    def aim(self, here: Spot, memory: Memory) -> tuple[RealArray, float]:
        """The quasi-Newton direction, and the most of it that a step may take."""

    def move(self, here: Spot, direction: RealArray, share: float) -> tuple[RealArray, RealArray]:
        """The point that this share of the direction leads to, and the step as it was taken."""

    def along(self, spot: Spot, vector: RealArray) -> RealArray:
        """The part of a vector that the sets leave free."""

    def left(self, spot: Spot) -> float:
        """About twice the decrease that is left."""

    def pulled(self, curvature: RealArray) -> "Terrain":
        """The same for a function with this much more curvature in each entry."""


def descend(
    function: Smooth,
    terrain: Terrain,
    x: RealArray,
    *,
    steps: int,
    enough: Callable[[Spot], object] | None = None,
    noise: float = 0.0,
    deadline: float = math.inf,
    memory: Memory | None = None,
) -> Spot:
    """A point of the sets that is no higher than `x`.

    Args:
        noise: the change of value that rounding can cause, beyond the value's own last digits.
        deadline: stop after the first step that ends later, by `time.perf_counter`.
        memory: of a similar function, which goes on learning.
    """
    here = terrain.spot(x, *function(x), math.inf)
    forgets, memory = not memory, memory or Memory(terrain.size, max(min(terrain.room, steps), 1))
    first = lowest = here.value
    smallest, idle = math.inf, 0
    sound = math.isfinite(here.size) or all_finite(here.residual)
    for left in reversed(range(steps if sound else 0)):
        if (enough and enough(here)) or ran_away(here.value, first) or idle > _PATIENCE:
            break
        slack = noise + 1e-14 * abs(here.value)
        if (found := _search(function, terrain, here, memory, slack)) is None:
            if not memory.count:
                break
            memory.count, memory.length = 0, math.inf
            continue
        before, (here, step) = here, found
        if (forgets and not left) or time.perf_counter() >= deadline:
            break
        change = here.residual - before.residual
        memory.learn(terrain.along(here, step), terrain.along(here, change))
        idle += 1
        if here.value < lowest - slack or here.size < 0.8 * smallest:
            lowest, smallest, idle = here.value, here.size, 0
    return here


def _search(
    function: Smooth, terrain: Terrain, here: Spot, memory: Memory, slack: float
) -> tuple[Spot, RealArray] | None:
    """A step that meets the weak Wolfe conditions, or at least goes down."""
    direction, longest = terrain.aim(here, memory)
    low, share, high, best = 0.0, min(1.0, longest), math.inf, None
    for _ in range(_TRIES):
        x, step = terrain.move(here, direction, share)
        slope, value, went_down = kernels.dot(here.residual, step), math.nan, False
        if not slope:
            break
        try:
            if slope < 0:
                value, gradient = function(x)
        except OUTSIDE_DOMAIN:
            pass
        if -math.inf < value <= here.value + slack:
            there = terrain.spot(x, value, gradient, memory.length)
            slope_there = kernels.dot(there.residual, step)
            went_down = value <= here.value + 1e-4 * slope and math.isfinite(slope_there)
            if value >= here.value - slack:
                # Where rounding hides the change of value, the two slopes still show it.
                went_down = -math.inf < slope_there <= -0.8 * slope
            if went_down and (slope_there >= 0.9 * slope or share >= longest):
                return there, step
        low, high, best = (share, high, (there, step)) if went_down else (low, share, best)
        if best is None:
            # Towards the bottom of the parabola, if the values show one.
            bend = value - here.value - slope
            share *= min(max(-slope / (2 * bend), 0.1), 0.5) if bend > 0 else 0.3
        elif high < 1.01 * low:
            break
        else:
            share = min(4 * low, (low + high) / 2, longest)
    return best
