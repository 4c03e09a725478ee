"""Kinks as couplings: `max`, `abs` and norms, each with a multiplier.

Each is the support function of a convex set U, the largest <u, z> for u in U: a simplex gives the
maximum, and a ball the norm. PDD couples z to a copy with the multiplier y and the penalty
parameter rho. Eliminating the copy leaves the smooth function

    max over u in U of  <u, z> - rho |u - y|^2 / 2.

Its gradient is the maximiser u, the projection of y + z / rho on U. The coupling's residual is
rho (u - y), so the dual step is y <- u. Where that leaves y as it is, y is a subgradient and the
smooth function equals the kink.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from attrs import frozen

from pdd.arrays import Array

_TINY = 1e-300  # in place of a length of zero
_add = np.add.reduce


@frozen
class DualSet(ABC):
    """The set U for each slice of z along `axes`. `name` is the function that the user wrote."""

    name: str
    axes: tuple[int, ...]

    @abstractmethod
    def exact(self, z: Array) -> tuple[Array, Array]:
        """The kink's value, and a subgradient."""

    @abstractmethod
    def project(self, w: Array) -> Array:
        """The nearest point of U."""

    def smoothed(self, z: Array, y: Array, rho: Array | float) -> tuple[Array, Array]:
        """The smooth function's value and gradient."""
        u = self.project(y + z / rho)
        step = u - y
        terms = (u.conj() * z - 0.5 * rho * (step.conj() * step)).real
        return _add(terms, self.axes) if self.axes else terms, u

    def size(self, changes: Array) -> Array:
        """For each value, with the axes kept: the usual one of its pieces' changes."""
        return np.asarray(np.sqrt(np.mean(abs(changes) ** 2, self.axes, keepdims=True)))

    def centre(self, z: Array) -> Array:
        """The multiplier that favours no piece."""
        return np.zeros_like(z)

    def tied(self, u: Array) -> Array:
        """The entries of z in which the smooth function has the curvature 1 / rho."""
        return np.zeros(np.shape(u), bool)

    def tangent(self, u: Array, directions: Array) -> Array:
        """Directions within the `tied` entries, stacked on a first axis, projected on U's face."""
        return directions

    def held(self, u: Array, later: Array) -> Array:
        """The gradient u, changed to a `later` one where ties rather than curves have moved it."""
        return np.where(self.tied(u) | self.tied(later), later, u)


class Simplex(DualSet):
    """The maximum."""

    def exact(self, z: Array) -> tuple[Array, Array]:
        top = np.maximum.reduce(z, self.axes, keepdims=True)
        ties = z == top
        return top.squeeze(self.axes), ties / _add(ties, self.axes, keepdims=True)

    def project(self, w: Array) -> Array:
        if w.ndim == len(self.axes):
            return _on_simplex(w.ravel()).reshape(w.shape)
        last = range(-len(self.axes), 0)
        moved = np.moveaxis(w, self.axes, last)
        rows = moved.reshape(*moved.shape[: -len(self.axes)], -1)
        return np.moveaxis(_on_simplex(rows).reshape(moved.shape), last, self.axes)

    def smoothed(self, z: Array, y: Array, rho: Array | float) -> tuple[Array, Array]:
        # Measured from the top, pieces keep their digits however small rho is, and one that is
        # minus infinity can be left out.
        top = np.maximum.reduce(z, self.axes, keepdims=True)
        value, u = super().smoothed(np.maximum(z - top, -4 * rho), y, rho)
        return top.squeeze(self.axes) + value, u

    def centre(self, z: Array) -> Array:
        return np.full(z.shape, 1 / np.prod([z.shape[axis] for axis in self.axes]))

    def tied(self, u: Array) -> Array:
        return np.asarray((u > 0) & (_add(u > 0, self.axes, keepdims=True) > 1))

    def tangent(self, u: Array, directions: Array) -> Array:
        support, axes = u > 0, tuple(axis - u.ndim for axis in self.axes)
        mean = _add(directions, axes, keepdims=True) / _add(support, axes, keepdims=True)
        return np.asarray(directions - mean * support)

    def held(self, u: Array, later: Array) -> Array:
        return later


def _on_simplex(rows: Array) -> Array:
    excess = np.sort(rows)[..., ::-1].cumsum(-1) - 1
    level = np.maximum.reduce(excess / np.arange(1, rows.shape[-1] + 1), -1, keepdims=True)
    return np.asarray(np.maximum(rows - level, 0.0))


class Ball(DualSet):
    """The Euclidean norm or, with no axes, the modulus."""

    def _length(self, z: Array) -> Array:
        if not self.axes:
            return abs(z)
        return np.asarray(np.sqrt(_add((z.conj() * z).real, self.axes, keepdims=True)))

    def exact(self, z: Array) -> tuple[Array, Array]:
        length = self._length(z)
        return length.squeeze(self.axes) if self.axes else length, z / np.maximum(length, _TINY)

    def project(self, w: Array) -> Array:
        return np.asarray(w / np.maximum(self._length(w), 1.0))

    def tied(self, u: Array) -> Array:
        return np.broadcast_to(self._length(u) < 1 - 1e-12, np.shape(u))


@frozen
class SingularValues(DualSet):
    """A norm of each matrix in a stack: the `largest` singular value, or their sum."""

    largest: bool

    def exact(self, z: Array) -> tuple[Array, Array]:
        left, values, right = np.linalg.svd(z, full_matrices=False)
        count = 1 if self.largest else values.shape[-1]
        return values[..., :count].sum(-1), left[..., :count] @ right[..., :count, :]

    def project(self, w: Array) -> Array:
        left, values, right = np.linalg.svd(w, full_matrices=False)
        if self.largest:
            values = np.where(values.sum(-1, keepdims=True) > 1, _on_simplex(values), values)
        return np.asarray((left * np.minimum(values, 1)[..., None, :]) @ right)


class Kink(NamedTuple):
    """One kink at one point: its argument z, and the gradient u in it."""

    dual_set: DualSet
    argument: Array
    gradient: Array

    def first_dual(self, rho: Array) -> Array:
        """One dual step from the centre, which leaves out the pieces that are far from a tie."""
        dual_set, z, _ = self
        return np.array(dual_set.smoothed(z, dual_set.centre(z), rho)[1])

    def residual(self, dual: Array, rho: Array | float) -> Array:
        """Of its coupling, if the gradient is that of its smoothing under this dual and rho."""
        smoothed = np.shape(self.gradient) == dual.shape
        return np.asarray(rho * (self.gradient - dual) if smoothed else 0 * dual)


def positive(sizes: Array) -> Array:
    """With the largest of them, or else one, in place of zeros."""
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)
