"""Boxes, balls, spheres, simplices, the l1 term, and a set of your own."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

from pdd import Array, InputError
from pdd.errors import positive_number
from pdd.prototyping.precision import in_double_precision
from pdd_blocks.sets.checks import fitted, numbers, real_only


def _lower(value: ArrayLike | None) -> Array:
    return numbers("lower", -math.inf if value is None else value)


def _upper(value: ArrayLike | None) -> Array:
    return numbers("upper", math.inf if value is None else value)


def _center(value: ArrayLike) -> Array:
    center = numbers("center", value, "biufc")
    if not np.isfinite(center).all():
        raise InputError(f"center={value!r}: must be finite")
    return center


def _weight(value: ArrayLike) -> Array:
    weight = numbers("weight", value)
    if not (np.isfinite(weight) & (weight >= 0)).all():
        raise InputError(f"weight={value!r}: must be finite, and zero or more")
    return weight


@frozen(eq=False)
class Box:
    """lower <= x <= upper, entry by entry. Each bound is a number, an array or None."""

    lower: Array = field(default=None, converter=_lower)
    upper: Array = field(default=None, converter=_upper)

    def __attrs_post_init__(self) -> None:
        try:
            empty = (self.lower > self.upper) | (self.lower == math.inf) | (self.upper == -math.inf)
        except ValueError as error:
            raise InputError(
                f"lower has shape {self.lower.shape} and upper {self.upper.shape}: they must match"
            ) from error
        if empty.any():
            raise InputError(f"lower={self.lower} and upper={self.upper}: the box is empty")

    def project(self, values: Array, /) -> Array:
        values = real_only(self, fitted(self, values, self.lower, self.upper))
        return np.asarray(np.minimum(np.maximum(values, self.lower), self.upper))


@frozen(eq=False)
class _Round:
    radius: float = 1.0
    center: Array = field(default=0.0, converter=_center, kw_only=True)
    axis: int | None = field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        positive_number("radius", self.radius)

    def _offset(self, values: Array) -> Array:
        return np.asarray(fitted(self, values, self.center, axis=self.axis) - self.center)

    def _length(self, offset: Array) -> Array:
        return np.asarray(np.sqrt((abs(offset) ** 2).sum(self.axis, keepdims=True)))


class Ball(_Round):
    """|x - center| <= radius: the whole array, or each vector along `axis`. Real or complex."""

    def project(self, values: Array, /) -> Array:
        offset = self._offset(values)
        shrink = self.radius / np.maximum(self._length(offset), self.radius)
        return np.where(shrink == 1, values, self.center + offset * shrink)


class Sphere(_Round):
    """|x - center| = radius: the whole array, or each vector along `axis`. Real or complex."""

    def project(self, values: Array, /) -> Array:
        offset = self._offset(values)
        # From the centre every point is as near as any other.
        offset = np.where(self._length(offset) == 0, 1, offset)
        return np.asarray(self.center + offset * (self.radius / self._length(offset)))


@frozen(eq=False)
class Discs:
    """|x| <= radius, entry by entry. The radius may be an array, with zeros."""

    radius: Array

    def project(self, values: Array, /) -> Array:
        return np.asarray(
            values * (self.radius / np.maximum(abs(values), self.radius).clip(1e-300))
        )


@frozen
class Simplex:
    """x >= 0 with sum `total`: the whole array, or each vector along `axis` (0 for columns)."""

    total: float = 1.0
    axis: int | None = field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        positive_number("total", self.total)

    def project(self, values: Array, /) -> Array:
        values = real_only(self, fitted(self, values, axis=self.axis))
        rows = values.ravel() if self.axis is None else values.swapaxes(self.axis, -1)
        # A shift changes nothing, and keeps huge entries from rounding the total away.
        rows = rows - rows.max(-1, keepdims=True)
        excess = np.cumsum(-np.sort(-rows), -1) - self.total
        level = (excess / np.arange(1, rows.shape[-1] + 1)).max(-1, keepdims=True)
        nearest: Array = np.maximum(rows - level, 0.0)
        return (
            nearest.reshape(values.shape) if self.axis is None else nearest.swapaxes(self.axis, -1)
        )


@frozen(eq=False)
class L1:
    """The cost sum(weight |x|), which makes entries exactly zero. Real or complex."""

    weight: Array = field(default=1.0, converter=_weight)

    def project(self, values: Array, /) -> Array:
        return fitted(self, values, self.weight)

    def value(self, values: Array, /) -> float:
        return float((self.weight * abs(self.project(values))).sum())

    def prox(self, values: Array, step: float, /) -> Array:
        values = self.project(values)
        return np.asarray(np.sign(values) * np.maximum(abs(values) - step * self.weight, 0.0))


@frozen
class Projection:
    """Your own set: `function(values)` gives its nearest point."""

    function: Callable[[Array], Any]

    def __attrs_post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"function={self.function!r}: must give the set's nearest point")

    def project(self, values: Array, /) -> Array:
        # The copy lets the function work in place.
        function = in_double_precision(self.function)
        nearest = numbers("the projection", function(fitted(self, values).copy()), "biufc")
        if nearest.shape != np.shape(values):
            raise InputError(
                f"the projection has shape {nearest.shape} but its variable {np.shape(values)}"
            )
        return nearest
