"""One variable's set as a manifold: its active face, the tangent projection and a retraction."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from attrs import frozen

from pdd import Array, RealArray
from pdd_blocks.algebra import herm
from pdd_blocks.phases.handlers import Ring, is_continuous, unmasked
from pdd_blocks.sets.matrices import Orthonormal
from pdd_blocks.sets.simple import Ball, Discs, Simplex, Sphere

_ON_BOUNDARY = 1e-12  # relative: what rounding leaves of a projection
_TINY = 1e-300
_add = np.add.reduce


class Factor(Protocol):
    """Arrays have the variable's shape, and `project` also takes a stack of them."""

    def face(self, x: Array, gradient: Array, length: float) -> Any:
        """What is active at x, or None. The gradient loses, in place, what that balances.

        `length` is about the inverse of the function's curvature.
        """

    def project(self, face: Any, vectors: Array) -> None:
        """On the face's tangent space, in place."""

    def retract(self, face: Any, point: Array, share: float) -> Array:
        """The point of the set for one that this share of a tangent direction has led to."""

    def active(self, face: Any) -> bytes:
        """What tells one face from another."""


def factor_of(where: Any, ndim: int, unit: float) -> Factor:
    """For a set or a proximal term, and a variable whose entries have about this size."""
    if type(where) in (Ball, Sphere):
        axes = _axes(where.axis, ndim)
        return Spheres(where.radius, where.center, axes, solid=type(where) is Ball)
    if type(where) is Discs:
        return Spheres(where.radius, 0.0, (), solid=True)
    if is_continuous(where) or type(unmasked(where)) is Ring:
        return Spheres(getattr(unmasked(where), "radius", 1.0), 0.0, (), solid=False)
    if type(where) is Simplex:
        return Simplices(where, _axes(where.axis, ndim))
    return Stiefel() if type(where) is Orthonormal else Probed(where, unit)


def _axes(axis: int | None, ndim: int) -> tuple[int, ...]:
    """Counted from the end, so that they hold in a stack."""
    return tuple(range(-ndim, 0)) if axis is None else (axis % ndim - ndim,)


@frozen(eq=False)
class Spheres:
    """Each slice along `axes` has this distance from the centre or, if `solid`, at most that.

    A face is the unit normals, which are zero where a ball does not bind, and that mask.
    """

    radius: Any
    centre: Any
    axes: tuple[int, ...]
    solid: bool

    def _inner(self, a: Array, b: Array) -> Array:
        terms = (a * b.conj()).real
        return _add(terms, self.axes, keepdims=True) if self.axes else terms

    def face(self, x: Array, gradient: Array, length: float) -> Any:
        offset = x - self.centre
        distance = np.sqrt(self._inner(offset, offset))
        normal = offset * (1 / np.maximum(distance, _TINY))
        outward, binds = self._inner(gradient, normal), np.True_
        if self.solid:
            binds = (distance >= (1 - _ON_BOUNDARY) * self.radius) & (outward < 0)
            if not binds.any():
                return None
            normal = normal * binds
        gradient -= outward * normal
        return normal, binds

    def project(self, face: Any, vectors: Array) -> None:
        vectors -= self._inner(vectors, face[0]) * face[0]

    def retract(self, face: Any, point: Array, share: float) -> Array:
        offset = point - self.centre
        scale = self.radius / np.maximum(np.sqrt(self._inner(offset, offset)), _TINY)
        if self.solid:
            scale = np.where(scale < 1 if face is None else (scale < 1) | face[1], scale, 1.0)
        return self.centre + offset * scale  # type: ignore[no-any-return]

    def active(self, face: Any) -> bytes:
        return face[1].tobytes()  # type: ignore[no-any-return]


@frozen(eq=False)
class Simplices:
    """A face is the mask of the entries that may move, and one over their number."""

    where: Simplex
    axes: tuple[int, ...]

    def face(self, x: Array, gradient: Array, length: float) -> Any:
        # Michelot's projection on the tangent cone: each round holds more of the zeros.
        positive, free = x > _ON_BOUNDARY * self.where.total, np.ones(x.shape, bool)
        for _ in range(x.size):
            shares = 1 / _add(free, self.axes, keepdims=True)
            level = _add(gradient * free, self.axes, keepdims=True) * shares
            before, free = free, free & (positive | (gradient < level))
            if (before == free).all():
                break
        self.project((free, shares), gradient)
        return free, shares

    def narrowed(self, face: Any, x: Array, direction: Array) -> Any:
        """The face that also holds the zeros which the direction would make negative, or None."""
        if not (blocked := (x <= _ON_BOUNDARY * self.where.total) & (direction < 0)).any():
            return None
        free = face[0] & ~blocked
        return free, 1 / np.maximum(_add(free, self.axes, keepdims=True), 1)

    def project(self, face: Any, vectors: Array) -> None:
        vectors -= _add(vectors * face[0], self.axes, keepdims=True) * face[1]
        vectors *= face[0]

    def retract(self, face: Any, point: Array, share: float) -> Array:
        return self.where.project(point)

    def active(self, face: Any) -> bytes:
        return face[0].tobytes()  # type: ignore[no-any-return]


class Stiefel:
    """Matrices with orthonormal columns. A face is the point itself."""

    # Newton and Schulz's iteration squares the error; from further off, an SVD is quicker.
    _NEAR, _MOST_ITERATIONS = 0.3, 6

    def face(self, x: Array, gradient: Array, length: float) -> Any:
        self.project(x, gradient)
        return x

    def project(self, face: Any, vectors: Array) -> None:
        overlap = herm(face) @ vectors
        vectors -= face @ (0.5 * (overlap + herm(overlap)))

    def retract(self, face: Any, point: Array, share: float) -> Array:
        """The polar factor."""
        for _ in range(self._MOST_ITERATIONS):
            error = herm(point) @ point - np.eye(point.shape[-1])
            if not (square := np.vdot(error, error).real) < self._NEAR**2:
                break
            point = np.asarray(point - point @ (0.5 * error))
            if square < np.finfo(float).eps:
                return point
        return Orthonormal().project(point)

    def active(self, face: Any) -> bytes:
        return b""


class _ProximalStep(NamedTuple):
    """A short gradient step: its length, where it leads, and where the set puts it."""

    length: float
    forward: RealArray
    landing: RealArray
    held: Array
    normal: RealArray


@frozen(eq=False)
class Probed:
    """Any set or proximal term, known only by projecting: a two-metric method.

    The face is the one that a short gradient step lands on, and tangents are found by differences.
    """

    where: Any
    unit: float

    _SHORT = 1e-3  # of the variable's size, over which every set looks flat
    _DIFFERENCE = 1e-8  # the root of the rounding error

    def _prox(self, reals: RealArray, like: Array, length: float) -> RealArray:
        point, where = reals.view(like.dtype).reshape(like.shape).copy(), self.where
        landed = where.prox(point, length) if hasattr(where, "prox") else where.project(point)
        return _reals(np.asarray(landed, like.dtype))

    def short_step(self, x: Array, gradient: Array) -> float:
        size = max(abs(x).max(), self.unit)
        return float(self._SHORT * size / max(abs(gradient).max(), 1e-200 * size))

    def face(self, x: Array, gradient: Array, length: float) -> Any:
        length, slope = min(length, self.short_step(x, gradient)), _reals(gradient)
        forward = _reals(x) - length * slope
        landing = self._prox(forward, x, length)
        held = (forward != landing) & (landing == _reals(x))
        tangent = np.where(held, 0.0, slope + (forward - landing) / length)
        step = _ProximalStep(length, forward, landing, held, slope)
        gradient[...] = tangent.view(x.dtype).reshape(x.shape)
        return step._replace(normal=self._tangent(step, x, tangent) - slope), x

    def _tangent(self, step: _ProximalStep, x: Array, vector: RealArray) -> RealArray:
        scale = self._DIFFERENCE * max(abs(x).max(), self.unit) / (abs(vector).max() or 1.0)
        forward, push = step.forward + scale * vector, step.forward - step.landing
        landing = self._prox(forward, x, step.length)
        # Written by way of the push, this is exact for entries that the set leaves alone.
        moved = vector - (forward - landing - push) / scale
        return np.where((landing == step.landing) & (push != 0), 0.0, moved)

    def project(self, face: Any, vectors: Array) -> None:
        step, x = face
        for index in np.ndindex(vectors.shape[: vectors.ndim - x.ndim]):
            tangent = self._tangent(step, x, _reals(vectors[index]))
            vectors[(*index, ...)] = tangent.view(x.dtype).reshape(x.shape)

    def retract(self, face: Any, point: Array, share: float) -> Array:
        step, x = face
        reals = np.where(step.held, step.landing, _reals(point)) + share * step.length * step.normal
        if hasattr(self.where, "prox"):  # An entry that changes sides stops at l1's kink.
            own, side = reals.view(x.dtype), step.landing.view(x.dtype)
            own[(own * side.conj()).real < 0] = 0
        moved: Array = self._prox(reals, x, share * step.length).view(x.dtype)
        return moved.reshape(x.shape)

    def active(self, face: Any) -> bytes:
        return (face[0].landing == face[0].forward).tobytes() + face[0].held.tobytes()  # type: ignore[no-any-return]


def _reals(values: Array) -> RealArray:
    return np.array(values, order="C").ravel().view(float)
