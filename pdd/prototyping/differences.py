"""Finite differences: an opinion on a gradient that does not depend on how it was derived."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from pdd.arrays import Array

# What a function may raise outside its domain. NumPy's LinAlgError is a ValueError.
OUTSIDE_DOMAIN = (ArithmeticError, ValueError)

T = TypeVar("T")
V = TypeVar("V")

_DIFFERENCE = 6e-6  # the cube root of the rounding error, which balances it against curvature
_STEPS = 10.0 ** -np.arange(3, 10)


def gaussian_like(values: Array, rng: Generator) -> Array:
    """Standard normal entries, complex if `values` is."""
    draw = rng.normal(size=(2, *np.shape(values)))
    return np.asarray(draw[0] + 1j * draw[1] if np.iscomplexobj(values) else draw[0])


def independent(rng: Generator) -> Generator:
    """A stream unlike any that a user's small seed gives, so that no draw repeats their data."""
    return np.random.default_rng(rng.integers(2**63))


def disagreement(
    function: Callable[[Array], float], point: Array, gradient: Array, rng: Generator
) -> str | None:
    """The two slopes along a random direction, if the gradient's is beyond doubt wrong."""
    # Along the point itself many wrong gradients are right, and users draw points from seeds too.
    direction = gaussian_like(point, independent(rng)) * (np.abs(point).max(initial=0.0) or 1.0)
    claimed = np.vdot(gradient, direction).real

    def along(step: float) -> float:
        return defined(function, point + step * direction)

    with np.errstate(all="ignore"):
        ahead, behind, slopes = np.empty((3, len(_STEPS)))
        for index, step in enumerate(_STEPS):
            ahead[index], behind[index] = along(step), along(-step)
            slopes[index] = (ahead[index] - behind[index]) / (2 * step)
            if abs(slopes[index] - claimed) <= 1e-4 * abs(claimed):
                return None
        here, gaps = along(0.0), abs(slopes - claimed)
        # Curvature, a kink or rounding each make a difference quotient doubtful.
        doubt = (abs(ahead + behind - 2 * here) + 1e-15 * abs(here)) / _STEPS
        sure = np.flatnonzero(doubt[1:] + abs(np.diff(slopes)) < 0.05 * gaps[1:])
    if not sure.size:
        return None
    return (
        f"along a random direction it gives the slope {claimed:.6g}, "
        f"but finite differences give {slopes[1 + sure[0]]:.6g}"
    )


def numeric_jacobian(
    function: Callable[[Array], Array], point: Array, value: Array, unit: float
) -> Array:
    """Central differences, which turn one-sided at the edge of the function's domain.

    Returns:
        The gradient of each entry of the `value`, (entry, *point). For a complex one, those of its
        real parts and then those of its imaginary parts.
    """
    flat = np.array(point).ravel()
    reals = flat.view(float)
    slopes = np.empty((value.size, reals.size), np.result_type(value, float))
    for index, entry in enumerate(reals.copy()):
        step, sides = _DIFFERENCE * max(abs(entry), unit), []
        for offset in (step, -step):
            reals[index] = entry + offset
            sides.append((defined(function, flat.reshape(point.shape)) - value) / offset)
        reals[index] = entry
        finite = [side for side in sides if np.isfinite(side).all()] or sides
        slopes[:, index] = np.ravel(sum(finite) / len(finite))
    rows = np.concatenate([slopes.real, slopes.imag]) if np.iscomplexobj(value) else slopes
    return rows.view(flat.dtype).reshape(len(rows), *point.shape)


def defined(function: Callable[[T], V], point: T) -> V | float:
    """The function's value, or NaN where it refuses the point."""
    try:
        return function(point)
    except OUTSIDE_DOMAIN:
        return np.nan
