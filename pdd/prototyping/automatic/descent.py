"""Limited-memory BFGS along the faces of any sets: a two-metric projection method.

SciPy's version knows only boxes, stops at the first NaN, and judges steps by values alone, which
rounding blurs long before the gradient of an augmented Lagrangian is small.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdd.arrays import RealArray
from pdd.engine.diagnosis import ran_away
from pdd.prototyping.automatic.space import Face, Space
from pdd.prototyping.differences import OUTSIDE_DOMAIN

Smooth = Callable[[RealArray], tuple[float, Callable[[], RealArray]]]

FAR = 1e15  # times the start's size: an iterate beyond it has run away

_TRIES = 40
_PATIENCE = 20
_MILD = 1.5  # the natural logarithm of a contrast in scale


class _Point(NamedTuple):
    x: RealArray
    value: float
    gradient: RealArray
    face: Face


class _Curvature:
    """The inverse Hessian that the latest steps `s` and changes of gradient `y` suggest."""

    def __init__(self, size: int) -> None:
        self._room = int(np.clip(100_000 // size, 10, min(4 * size + 10, 100)))
        self._s, self._y = np.empty((0, size)), np.empty((0, size))
        # The inverse of the upper triangle of s y^T turns the two-loop recursion into products.
        self._inverse = np.empty((0, 0))
        self.step = math.inf

    def __len__(self) -> int:
        return len(self._s)

    def learn(self, s: RealArray, y: RealArray) -> None:
        if not (product := s @ y) > 1e-10 * (abs(s) @ abs(y)):
            return
        s, y, kept = s / math.sqrt(product), y / math.sqrt(product), slice(1 - self._room, None)
        old = self._inverse[kept, kept]
        self._inverse = np.eye(len(old) + 1)
        self._inverse[:-1, :-1], self._inverse[:-1, -1] = old, -old @ (self._s[kept] @ y)
        self._s, self._y = np.vstack([self._s[kept], s]), np.vstack([self._y[kept], y])
        self.step = 1 / float(y @ y)

    def times(self, gradient: RealArray, sizes: RealArray) -> RealArray:
        s, y = self._s, self._y
        if not len(s):
            return gradient * _stark(sizes**2)
        ratios = np.sqrt(np.einsum("ij,ij->j", s, s) / np.einsum("ij,ij->j", y, y))
        diagonal = _stark(ratios)
        diagonal /= y[-1] @ (diagonal * y[-1])
        shares = self._inverse @ (s @ gradient)
        first = diagonal * (gradient - shares @ y)
        return np.asarray(first + ((shares - y @ first) @ self._inverse) @ s)


def _stark(scales: RealArray) -> RealArray:
    """Only the stark contrasts among scales: mild ones are mostly noise, and slow BFGS down."""
    logs = np.log(scales)
    if not (known := np.isfinite(logs)).any():
        return np.ones_like(scales)
    logs = np.where(known, logs - logs[known].mean(), 0.0)
    return np.asarray(np.exp(logs - logs.clip(-_MILD, _MILD)))


def descend(
    function: Smooth,
    space: Space,
    x: RealArray,
    *,
    goal: Callable[[RealArray], RealArray | float],
    steps: int,
    noise: float = 0.0,
) -> tuple[RealArray, float]:
    """A point of the sets that is no higher than `x`, and its value.

    Args:
        goal: from the first residual, the size below which each of its entries is good enough.
        noise: the change of value that rounding can cause, beyond the value's own last digits.
    """
    first, pull = function(x)
    if not np.isfinite(gradient := pull()).all():
        return x, first
    here = _Point(x, first, gradient, Face(space, x, gradient, math.inf))
    enough, curvature = goal(here.face.residual), _Curvature(len(x))
    lowest, smallest, idle = first, math.inf, 0
    for _ in range(steps):
        face = here.face
        if (abs(face.residual) <= enough).all() or ran_away(here.value, first) or idle > _PATIENCE:
            break
        if abs(here.x).max() > FAR * abs(x).max(initial=1):
            break
        slack = noise + 1e-14 * abs(here.value)
        there = _search(function, space, here, curvature, slack)
        if there is None:
            if not len(curvature):
                break
            curvature = _Curvature(len(x))
            continue
        tangent = there.face.tangent
        curvature.learn(tangent(there.x - here.x), tangent(there.face.residual - face.residual))
        here, size = there, float(np.linalg.norm(there.face.residual))
        idle += 1
        if here.value < lowest - slack or size < 0.9 * smallest:
            lowest, smallest, idle = here.value, size, 0
    return here.x, here.value


def _search(
    function: Smooth, space: Space, here: _Point, curvature: _Curvature, slack: float
) -> _Point | None:
    """A step that meets the weak Wolfe conditions, or at least goes down."""
    face, sizes = here.face, space.sizes(here.x)
    direction = face.tangent(curvature.times(-face.tangent(face.residual), sizes))
    # Short steps stay in the valley of the start: further out the Lagrangian may be unbounded.
    reach = abs(direction / sizes).max()
    longest = 1 / reach if reach > 0 else 1.0
    if not len(curvature) and reach > 0:
        direction, longest = 0.1 * longest * direction, 10.0
    low, share, high, best = 0.0, min(1.0, longest), math.inf, None
    for _ in range(_TRIES):
        if ((x := face.arc(direction, share)) == here.x).all():
            break
        slope = float(face.residual @ (x - here.x))
        value, gradient = _evaluate(function, x, here.value + slack if slope < 0 else -math.inf)
        went_down = False
        if gradient is not None:
            there = _Point(x, value, gradient, Face(space, x, gradient, curvature.step))
            slope_there = float(there.face.residual @ (x - here.x))
            went_down = value <= here.value + 1e-4 * slope
            if value >= here.value - slack:
                # Where rounding hides the change of value, the two slopes still show it.
                went_down = slope_there <= -0.8 * slope
            if went_down and (slope_there >= 0.9 * slope or share >= longest):
                return there
        low, high, best = (share, high, there) if went_down else (low, share, best)
        if best is None:
            # Towards the bottom of the parabola, if the values show one.
            bend = value - here.value - slope
            share *= min(max(-slope / (2 * bend), 0.1), 0.5) if bend > 0 else 0.3
        elif high < 1.01 * low:
            break
        else:
            share = min(4 * low, (low + high) / 2, longest)
    return best


def _evaluate(function: Smooth, x: RealArray, most: float) -> tuple[float, RealArray | None]:
    """The value, with the gradient if both are finite and the value is at most `most`."""
    try:
        value, pull = function(x)
        if -math.inf < value <= most and np.isfinite(gradient := pull()).all():
            return value, gradient
    except OUTSIDE_DOMAIN:
        value = math.nan
    return value, None
