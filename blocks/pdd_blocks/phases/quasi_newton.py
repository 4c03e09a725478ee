"""L-BFGS over phases and free complex numbers together."""

import math
import time
from collections.abc import Callable

import numpy as np

from pdd import Array, ComplexArray, InputError, RealArray
from pdd.errors import whole_number
from pdd_blocks.kernels import quasi_newton as kernels
from pdd_blocks.kernels.compile import dense

Smooth = Callable[[ComplexArray], tuple[float, ComplexArray]]
"""Gives a real value, and its gradient as d/dRe + i d/dIm."""

_MEMORY = 6
_SHORTENINGS = 25
_SUFFICIENT = 1e-4


def quasi_newton(
    function: Smooth,
    start: Array,
    *,
    circles: int = 0,
    scale: RealArray | None = None,
    steps: int = 100,
    tolerance: float = 0.0,
    deadline: float = math.inf,
) -> ComplexArray:
    """Lower a smooth function of a complex vector. No step raises it.

    Args:
        circles: this many leading entries only turn, and keep their modulus.
        scale: for each entry, the change that moves the function by about one half.
            An entry with scale zero stays as it is.
        tolerance: stop once the squared norm of the scaled gradient is this small.
        deadline: stop after the first step that ends later, by `time.perf_counter`.
    """
    x, steps = dense(start), whole_number("steps", steps, 0)
    scale = np.ones(x.size) if scale is None else np.ascontiguousarray(scale, float)
    if x.ndim != 1 or scale.shape != x.shape or not 0 <= circles <= x.size:
        raise InputError(
            f"start {x.shape} and scale {scale.shape} must be equally long vectors, "
            f"with circles={circles} at most their length"
        )
    size = 2 * x.size - circles
    memory, numbers = np.empty((2, min(_MEMORY, steps), size)), np.empty((2, _MEMORY))
    step, gradient, previous = np.zeros((3, size))

    def evaluate(point: ComplexArray) -> tuple[float, ComplexArray]:
        value, slope = function(point)
        if slope.shape != point.shape:
            raise InputError(f"the gradient has shape {slope.shape}: it must be {point.shape}")
        return value, dense(slope)

    (value, raw), pairs = evaluate(x), 0
    if not math.isfinite(value):
        raise InputError(f"the function is {value} at the start: it must be finite")
    for _ in range(steps):
        gradient, previous = previous, gradient
        if kernels.tangent(x, raw, circles, scale, gradient) <= tolerance:
            break
        pairs, slope = kernels.next_step(memory, numbers, pairs, step, gradient, previous)
        for _ in range(_SHORTENINGS):
            trial = np.empty_like(x)
            kernels.move(x, step, circles, scale, trial)
            lower, raw = evaluate(trial)
            if lower <= value + _SUFFICIENT * slope:
                break
            step *= 0.3
            slope *= 0.3
        else:
            break
        if lower >= value:
            break
        x, value = trial, lower
        if time.perf_counter() >= deadline:
            break
    return x


def stationarity(x: ComplexArray, gradient: ComplexArray, circles: int, scale: RealArray) -> float:
    """The squared norm of the scaled gradient: twice the decrease that is left, roughly."""
    return kernels.tangent(x, dense(gradient), circles, scale, np.empty(2 * x.size - circles))
