"""`quasi_newton`: the method as one call on one array."""

import math
from collections.abc import Callable

import numpy as np

from pdd import Array, InputError, RealArray, Set
from pdd.errors import whole_number
from pdd_blocks.lbfgs.circles import HISTORY_SIZE, Circles, CirclesDescent
from pdd_blocks.lbfgs.history import History
from pdd_blocks.lbfgs.iterate import Descent
from pdd_blocks.lbfgs.manifolds import Product
from pdd_blocks.lbfgs.solver import descend
from pdd_blocks.lbfgs.space import Space
from pdd_blocks.lbfgs.structured import StructuredDescent


@np.errstate(all="ignore")
def quasi_newton(
    function: Callable[[Array], tuple[float, Array]],
    start: Array,
    *,
    circles: int = 0,
    scale: RealArray | None = None,
    steps: int = 100,
    tolerance: float = 0.0,
    deadline: float = math.inf,
    where: Set | None = None,
) -> Array:
    """Lower a smooth function of a complex vector, or of any array within the set `where`.

    Args:
        function: gives a real value, and its gradient as d/dRe + i d/dIm.
        start: the first point.
        circles: this many leading entries only turn, and keep their modulus.
        scale: for each entry, the change that moves the function by about one half.
            An entry with scale zero stays as it is.
        steps: the most limited-memory BFGS steps to take.
        tolerance: stop once the squared norm of the scaled gradient is this small.
        deadline: stop after the first step that ends later, by `time.perf_counter`.
        where: a connected set, such as a `Ball`, in place of `circles` and `scale`.

    Returns:
        The last point, with the shape of `start`.

    Example:
        The unit-modulus numbers that are nearest to two given ones:

        >>> import numpy as np
        >>> from pdd_blocks import quasi_newton
        >>> wanted = np.array([3 + 4j, 4 - 3j])
        >>> def misfit(x):
        ...     return np.sum(abs(x - wanted) ** 2), 2 * (x - wanted)
        >>> print(quasi_newton(misfit, np.ones(2), circles=2).round(3))
        [0.6+0.8j 0.8-0.6j]
    """
    circles = whole_number("circles", circles, 0)
    if where is not None and (hasattr(where, "prox") or not hasattr(where, "project")):
        raise InputError(f"where={where!r}: must be a set. For a proximal term, use Search")
    if where is not None and (circles or scale is not None):
        raise InputError(
            "circles and scale are for phases and free numbers: leave them or where out"
        )
    start = np.asarray(start, complex) if where is None else where.project(np.asarray(start) * 1.0)
    space, steps = Space({"x": start}), whole_number("steps", steps, 0)
    x = space.pack({"x": start})

    def packed(x: RealArray) -> tuple[float, RealArray]:
        value, gradient = function(space.view("x", x))
        if gradient.shape != start.shape:
            raise InputError(f"the gradient has shape {gradient.shape}: it must be {start.shape}")
        return value, space.pack({"x": gradient})

    if where is None:
        scale = np.ones(start.size) if scale is None else np.asarray(scale, float)
        if start.ndim != 1 or scale.shape != start.shape or not 0 <= circles <= start.size:
            raise InputError(
                f"start {start.shape} and scale {scale.shape} must be equally long vectors, "
                f"with circles={circles} at most their length"
            )
        # On a circle the scale is an angle.
        scale = abs(scale * np.r_[start[:circles], np.ones(start.size - circles)])
        manifold = Circles(x, 2 * np.arange(circles), scale.repeat(2))
        descent: Descent = CirclesDescent(manifold, History(manifold.dimension, HISTORY_SIZE))
    else:
        units = np.full(x.size, abs(x).max() or 1.0)
        descent = StructuredDescent(Product(space, {"x": where}, units))
    end = descend(
        packed,
        descent,
        x,
        steps=steps,
        enough=lambda here: descent.decrement(here) <= tolerance,
        deadline=deadline,
    )
    if not math.isfinite(end.value):
        raise InputError(f"the function is {end.value} at the start: it must be finite")
    return space.view("x", end.x)
