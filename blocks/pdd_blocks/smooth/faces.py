"""The terrain of any sets and proximal terms, known only by projecting: a two-metric method."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
from attrs import evolve, frozen

from pdd import Array, RealArray
from pdd.parallel import one_thread
from pdd_blocks.sets.simple import Box
from pdd_blocks.smooth.circles import Subspace
from pdd_blocks.smooth.descent import Memory, Spot
from pdd_blocks.smooth.space import Space

_MILD = 1.5  # the natural logarithm of a contrast in scale


@frozen(eq=False, slots=False)
class Faces:
    """Steps follow the face of the sets that a short gradient step lands on.

    Attributes:
        units: the least size that each entry counts as.
        change: about how much the function changes over a step as long as the point.
        stiffness: gives rows J, or None, where J^T J is a known part of the curvature at x.
        pull: a known diagonal part.
    """

    space: Space
    sets: Mapping[str, Any]
    units: RealArray
    change: float = 0.0
    stiffness: Callable[[RealArray], RealArray | None] | None = None
    pull: RealArray | float = 0.0

    @property
    def size(self) -> int:
        return self.space.size

    @property
    def room(self) -> int:
        return int(np.clip(100_000 // self.space.size, 10, min(4 * self.space.size + 10, 100)))

    @cached_property
    def _curved(self) -> list[slice]:
        """Where the sets are that may be curved. In a flat one, an entry is held or free."""
        flat = Box, Subspace
        return [self.space.spans[n] for n, one in self.sets.items() if not isinstance(one, flat)]

    def sizes(self, x: RealArray) -> RealArray:
        """What counts as a long step in each entry."""
        return np.asarray(np.maximum(abs(x), self.units))

    def prox(self, x: RealArray, step: float) -> RealArray:
        """Each variable projected on its set, or moved by its proximal term."""
        moved = x.copy()
        for name, where in self.sets.items():
            own = self.space.view(name, moved)
            own[...] = where.prox(own, step) if hasattr(where, "prox") else where.project(own)
        return moved

    def short_step(self, x: RealArray, gradient: RealArray) -> float:
        """A gradient step so short that every set looks flat along it."""
        sizes = self.sizes(x)
        steepness = max(
            (abs(gradient[at]).max() / sizes[at].max() for at in self._curved), default=0
        )
        return float(1e-3 / steepness) if steepness > 1e-200 else 1e200

    def spot(self, x: RealArray, value: float, gradient: RealArray, length: float) -> Spot:
        if not (self.sets and np.isfinite(gradient).all()):
            return Spot.of(x, value, gradient)
        step, lengths = min(length, self.short_step(x, gradient)), 1e-9 * self.sizes(x)
        forward = x - np.copysign(lengths, gradient)
        for at in self._curved:
            forward[at] = x[at] - step * gradient[at]
        landing = self.prox(forward, step)
        push = forward - landing
        held, residual = push != 0, gradient.copy()
        for at in self._curved:
            held[at] &= landing[at] == x[at]
            residual[at] += push[at] / step
        residual[held] = 0
        return Spot.of(x, value, residual, _Face(gradient, step, forward, landing, held))

    def along(self, spot: Spot, vector: RealArray) -> RealArray:
        if (face := spot.face) is None:
            return vector
        free = np.where(face.held, 0.0, vector)
        if not self._curved:
            return free
        lengths, sizes = np.zeros_like(vector), self.sizes(spot.x)
        for at in self._curved:
            lengths[at] = 1e-8 * sizes[at].max() / (abs(vector[at]).max() or 1.0)
        forward, push = face.forward + lengths * vector, face.forward - face.landing
        landing = self.prox(forward, face.step)
        for at in self._curved:
            # Written by way of the push, this is exact for entries that the set leaves alone.
            moved = vector[at] - (forward - landing - push)[at] / lengths[at]
            free[at] = np.where((landing[at] == face.landing[at]) & (push[at] != 0), 0.0, moved)
        return free

    def aim(self, here: Spot, memory: Memory) -> tuple[RealArray, float]:
        guess = partial(self._guess, here, memory)
        direction = self.along(here, memory.times(-self.along(here, here.residual), guess))
        # Short steps stay in the valley of the start: further out the Lagrangian may be unbounded.
        reach = abs(direction / self.sizes(here.x)).max()
        if not reach > 0:
            return direction, 1.0
        if not memory.count and (reach > 0.1 or not self.change):
            return 0.1 / reach * direction, 10.0
        return direction, 1 / reach

    def _guess(self, here: Spot, memory: Memory, vector: RealArray) -> RealArray:
        """(D^-1 + J^T J)^-1 vector, where the diagonal D stands for all that is not known."""
        rows = self.stiffness(here.x) if self.stiffness else None
        if rows is not None:
            rows = np.array([self.along(here, row) for row in rows])
        diagonal = self._diagonal(here.x, memory, rows)
        if rows is None:
            return diagonal * vector
        root = np.sqrt(diagonal)
        with one_thread():  # On a busy machine, threads make so small a job a hundred times slower.
            _, singular, right = np.linalg.svd(rows * root, full_matrices=False)
        within = right @ (root * vector)
        rest = root * vector - within @ right
        # Projecting twice keeps what is left of a huge gradient across the constraints out.
        rest -= (right @ rest) @ right
        return np.asarray(root * (rest + (within / (1 + singular**2)) @ right))

    @np.errstate(all="ignore")
    def _diagonal(self, x: RealArray, memory: Memory, rows: RealArray | None) -> RealArray:
        squares = self.sizes(x) ** 2
        first = _stark(squares) * math.exp(np.log(squares).mean()) / (self.change or 1.0)
        if not memory.count:
            return np.asarray(first / (1 + self.pull * first))
        s, y = memory.pairs
        if rows is not None:
            y = y - s @ rows.T @ rows
        diagonal = _stark(np.sqrt(np.einsum("ij,ij->j", s, s) / np.einsum("ij,ij->j", y, y)))
        bend = y[-1] @ (diagonal * y[-1])
        if rows is None:
            return np.asarray(diagonal / bend)
        # What is left of the curvature may be negative, or nothing at all.
        length = np.sqrt(s[-1] @ (s[-1] / diagonal) / bend)
        return np.asarray(np.fmin(diagonal * length, 1e8 * first))

    def move(self, here: Spot, direction: RealArray, share: float) -> tuple[RealArray, RealArray]:
        x = here.x + share * direction
        if (face := here.face) is not None:
            x[face.held] = face.landing[face.held]
            if self._curved:
                across = self.along(here, here.residual) - face.gradient
                for at in self._curved:
                    x[at] += share * face.step * across[at]
            for name, where in self.sets.items():
                if hasattr(where, "prox"):  # An entry that changes sides stops at l1's kink.
                    own, side = self.space.view(name, x), self.space.view(name, face.landing)
                    own[(own * side.conj()).real < 0] = 0
            x = self.prox(x, share * face.step)
        return x, x - here.x

    def left(self, spot: Spot) -> float:
        scaled = spot.residual * self.sizes(spot.x)
        return float(scaled @ scaled) / (self.change or 1.0)

    def pulled(self, curvature: RealArray) -> Faces:
        return evolve(self, pull=curvature)


@frozen(eq=False)
class _Face:
    """A short proximal gradient step: its length, where it leads, and where the sets put it."""

    gradient: RealArray
    step: float
    forward: RealArray
    landing: RealArray
    held: Array


def _stark(scales: RealArray) -> RealArray:
    """Only the stark contrasts among scales: mild ones are mostly noise, and slow BFGS down."""
    logs = np.log(scales)
    if not (known := np.isfinite(logs)).any():
        return np.ones_like(scales)
    logs = np.where(known, logs - logs[known].mean(), 0.0)
    return np.asarray(np.exp(logs - logs.clip(-_MILD, _MILD)))
