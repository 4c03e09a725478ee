"""The loop of limited-memory BFGS.

SciPy's version knows only boxes, stops at the first NaN, and judges steps by values alone, which
rounding blurs long before the gradient of an augmented Lagrangian is small.
"""

import math
import time
from collections.abc import Callable

from pdd import RealArray
from pdd.arrays import all_finite
from pdd.engine.diagnosis import ran_away
from pdd_blocks.lbfgs.iterate import Descent, Iterate, Smooth
from pdd_blocks.lbfgs.line_search import line_search

ROUNDING = 1e-14
"""The relative error of a value that took some dozens of operations."""

# It gives up after so many steps that lower neither the value nor, by this factor, the gradient.
_PATIENCE, _PROGRESS = 20, 0.8


def descend(
    function: Smooth,
    descent: Descent,
    x: RealArray,
    *,
    steps: int,
    enough: Callable[[Iterate], object] | None = None,
    noise: float = 0.0,
    deadline: float = math.inf,
    reused: bool = False,
    record: Callable[[Iterate], None] | None = None,
) -> Iterate:
    """A point of the sets that is no higher than `x`.

    Args:
        noise: the change of value that rounding can cause, beyond the value's own last digits.
        deadline: stop after the first step that ends later, by `time.perf_counter`.
        reused: whether the descent is used again, and so should learn from the last step too.
        record: is called with each new iterate.
    """
    here = descent.manifold.iterate(x, *function(x), math.inf)
    first = lowest = here.value
    smallest, idle = math.inf, 0
    sound = math.isfinite(here.squared_gradient) or all_finite(here.gradient)
    for left in reversed(range(steps if sound else 0)):
        if (enough and enough(here)) or ran_away(here.value, first) or idle > _PATIENCE:
            break
        slack = noise + ROUNDING * abs(here.value)
        if (found := line_search(function, descent, here, slack)) is None:
            if descent.reset():
                continue
            break
        before, (here, step) = here, found
        if record:
            record(here)
        if not (left or reused) or time.perf_counter() >= deadline:
            break
        descent.update(before, here, step)
        idle += 1
        if here.value < lowest - slack or here.squared_gradient < _PROGRESS * smallest:
            lowest, smallest, idle = here.value, here.squared_gradient, 0
    return here
