"""A line search that steps back from NaN, and trusts slopes where rounding hides the values."""

import math

from pdd import RealArray
from pdd.prototyping.differences import OUTSIDE_DOMAIN
from pdd_blocks.kernels import quasi_newton as kernels
from pdd_blocks.lbfgs.iterate import Descent, Iterate, Smooth

_MOST_TRIALS = 40
# The weak Wolfe conditions, with the constants that Nocedal and Wright advise for BFGS.
_SUFFICIENT_DECREASE, _CURVATURE = 1e-4, 0.9
# On a parabola, the value has fallen if the slope has turned by less than all of its size.
_MOST_OVERSHOOT = 0.8
_LEAST_CONTRACTION, _MOST_CONTRACTION, _BLIND_CONTRACTION = 0.5, 0.1, 0.3
_EXPANSION = 4
_NARROWEST_BRACKET = 1.01
# A value that comes from an ill-conditioned system has so many times the usual rounding error.
_NOISIEST = 1e4


def line_search(
    function: Smooth, descent: Descent, here: Iterate, noise: float
) -> tuple[Iterate, RealArray] | None:
    """A point that meets the weak Wolfe conditions, or at least is lower; and the step to it.

    `noise` is the change of value that rounding can cause.
    """
    manifold, (direction, longest) = descent.manifold, descent.direction(here)
    low, share, high, best = 0.0, min(1.0, longest), math.inf, None
    for trial in range(_MOST_TRIALS):
        x, step = manifold.retract(here, direction, share)
        slope, value, went_down = kernels.dot(here.gradient, step), math.nan, False
        if not slope:
            break
        try:
            if slope < 0:
                value, gradient = function(x)
        except OUTSIDE_DOMAIN:
            pass
        # Where the slope promises as little, a rise may be such noise, and the slopes decide.
        rise = _NOISIEST * noise if -slope <= _NOISIEST * noise else noise
        if -math.inf < value <= here.value + rise:
            there = manifold.iterate(x, value, gradient, descent.length)
            slope_there = kernels.dot(there.gradient, step)
            if value >= here.value - noise:
                went_down = -math.inf < slope_there <= -_MOST_OVERSHOOT * slope
            elif math.isfinite(slope_there):
                went_down = value <= here.value + _SUFFICIENT_DECREASE * slope
            if went_down and (slope_there >= _CURVATURE * slope or share >= longest):
                return there, step
        low, high, best = (share, high, (there, step)) if went_down else (low, share, best)
        if best is None:
            shorter = share * _contraction(slope, value - here.value - slope)
            bound = descent.breakpoint(here, direction)
            if bound < share and (trial or shorter < bound):
                shorter = longest = bound
            share = shorter
        elif high < _NARROWEST_BRACKET * low:
            break
        else:
            share = min(_EXPANSION * low, (low + high) / 2, longest)
    return best


def _contraction(slope: float, bend: float) -> float:
    """Towards the bottom of the parabola, if the values show one."""
    if not bend > 0:
        return _BLIND_CONTRACTION
    return min(max(-slope / (2 * bend), _MOST_CONTRACTION), _LEAST_CONTRACTION)
