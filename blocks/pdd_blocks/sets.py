"""Sets and proximal terms for one variable. Unit modulus is in `phases.handlers`.

A set has `project(values)`. A proximal term is a cost that need not be smooth: it also has
`value(values)` and `prox(values, step)`, which minimises value(x) + |x - values|^2 / (2 step).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

from pdd import Array, InputError
from pdd.errors import positive_number, whole_number


def _numbers(name: str, value: ArrayLike, kinds: str = "biuf") -> Array:
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} has rows of different lengths: it must be an array") from error
    if array.dtype.kind not in kinds or np.isnan(array).any():
        rule = "numbers" if "c" in kinds else "real numbers"
        raise InputError(f"{name}={value!r}: must be {rule}, and not NaN")
    return array.astype(np.result_type(array, float))


def _lower(value: ArrayLike | None) -> Array:
    return _numbers("lower", -math.inf if value is None else value)


def _upper(value: ArrayLike | None) -> Array:
    return _numbers("upper", math.inf if value is None else value)


def _center(value: ArrayLike) -> Array:
    center = _numbers("center", value, "biufc")
    if not np.isfinite(center).all():
        raise InputError(f"center={value!r}: must be finite")
    return center


def _weight(value: ArrayLike) -> Array:
    weight = _numbers("weight", value)
    if not (np.isfinite(weight) & (weight >= 0)).all():
        raise InputError(f"weight={value!r}: must be finite, and zero or more")
    return weight


def _fitted(owner: object, values: Array, *settings: Array, axis: int | None = None) -> Array:
    """`values` as floating-point numbers, refused unless the set's arrays and axis fit them."""
    values, name = np.asarray(values), type(owner).__name__
    for setting in settings:
        pairs = zip(setting.shape[::-1], values.shape[::-1], strict=False)
        if setting.ndim > values.ndim or any(mine not in (1, its) for mine, its in pairs):
            raise InputError(f"{name} has shape {setting.shape} but its variable {values.shape}")
    if axis is not None:
        whole_number(f"{name}'s axis", axis, -values.ndim, values.ndim - 1)
    return values.astype(np.result_type(values, float), copy=False)


def _real(owner: object, values: Array) -> Array:
    if np.iscomplexobj(values):
        raise InputError(f"{type(owner).__name__} holds real numbers, but its variable is complex")
    return values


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
        values = _real(self, _fitted(self, values, self.lower, self.upper))
        return np.asarray(np.minimum(np.maximum(values, self.lower), self.upper))


@frozen(eq=False)
class _Round:
    radius: float = 1.0
    center: Array = field(default=0.0, converter=_center, kw_only=True)
    axis: int | None = field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        positive_number("radius", self.radius)

    def _offset(self, values: Array) -> Array:
        return np.asarray(_fitted(self, values, self.center, axis=self.axis) - self.center)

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


@frozen
class Simplex:
    """x >= 0 with sum `total`: the whole array, or each vector along `axis` (0 for columns)."""

    total: float = 1.0
    axis: int | None = field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        positive_number("total", self.total)

    def project(self, values: Array, /) -> Array:
        values = _real(self, _fitted(self, values, axis=self.axis))
        rows = values.ravel() if self.axis is None else values.swapaxes(self.axis, -1)
        # A shift changes nothing, and keeps huge entries from rounding the total away.
        rows = rows - rows.max(-1, keepdims=True)
        excess = np.cumsum(-np.sort(-rows), -1) - self.total
        level = (excess / np.arange(1, rows.shape[-1] + 1)).max(-1, keepdims=True)
        nearest: Array = np.maximum(rows - level, 0.0)
        return (
            nearest.reshape(values.shape) if self.axis is None else nearest.swapaxes(self.axis, -1)
        )


@frozen
class Binary:
    """Each entry is `low` or `high`. `Binary(-1, 1)` gives signs."""

    low: float = 0.0
    high: float = 1.0

    def __attrs_post_init__(self) -> None:
        low, high = _numbers("low", self.low), _numbers("high", self.high)
        if low.ndim or high.ndim or not -math.inf < self.low < self.high < math.inf:
            raise InputError(
                f"low={self.low!r} and high={self.high!r}: must be finite numbers, with low < high"
            )

    def project(self, values: Array, /) -> Array:
        values = _real(self, _fitted(self, values))
        nearest = np.where(values > (self.low + self.high) / 2, self.high, self.low)
        return np.where(np.isnan(values), np.nan, nearest)


@frozen(eq=False)
class L1:
    """The cost sum(weight |x|), which makes entries exactly zero. Real or complex."""

    weight: Array = field(default=1.0, converter=_weight)

    def project(self, values: Array, /) -> Array:
        return _fitted(self, values, self.weight)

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
        nearest = _numbers("the projection", self.function(_fitted(self, values).copy()), "biufc")
        if nearest.shape != np.shape(values):
            raise InputError(
                f"the projection has shape {nearest.shape} but its variable {np.shape(values)}"
            )
        return nearest
