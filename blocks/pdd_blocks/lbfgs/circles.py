"""The compiled manifold and descent, for entries that only turn, are free, are bounded, or stay."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np

from pdd import Array, RealArray, Set
from pdd_blocks.kernels import quasi_newton as kernels
from pdd_blocks.lbfgs.history import History
from pdd_blocks.lbfgs.iterate import Iterate
from pdd_blocks.lbfgs.space import Space
from pdd_blocks.phases.handlers import Ring, is_continuous, unmasked
from pdd_blocks.sets.simple import Box
from pdd_blocks.sets.subspace import Subspace

HISTORY_SIZE = 6
"""A function with a kernel of its own takes so little time that a longer history does not pay."""

# In step lengths. Nearer to a bound than this, a step that is cut off there would gain only
# rounding errors, and what is left of it may lead uphill.
_AT_A_BOUND = 1e-10


class Circles:
    """Steps are angles and real numbers, so a vector needs no transport from point to point.

    `turning` has the positions in x of the real parts of entries that keep their modulus. `scale`
    is, for each position, the change that moves the function by about one half; zero holds it.
    `bounds` has the lowest x and the highest.
    """

    _bounds: RealArray | None = None

    def __init__(
        self, x: RealArray, turning: Array, scale: RealArray, bounds: RealArray | None = None
    ) -> None:
        moduli = abs(x[turning] + 1j * x[turning + 1])
        live = moduli * scale[turning] > 0
        free = scale > 0
        free[turning] = free[turning + 1] = False
        at = np.concatenate([turning[live], free.nonzero()[0]])
        lengths, circles = scale[at], int(np.count_nonzero(live))
        lengths[:circles] /= moduli[live]
        self.dimension, self._layout = len(at), (at, circles, lengths)
        if bounds is not None:
            self._boxed = np.flatnonzero(np.isfinite(bounds[:, at]).any(0))
            self._bounds = np.ascontiguousarray(bounds[:, at[self._boxed]])
            self._holding = self._bounds + np.outer([1, -1], _AT_A_BOUND * lengths[self._boxed])

    @classmethod
    def of(
        cls, space: Space, sets: Mapping[str, Set | None], x: RealArray, scale: RealArray
    ) -> Circles | None:
        """The manifold of these sets, or None if one of them is of another kind."""
        turning, scale, bounds = [np.empty(0, int)], scale.copy(), None
        for name, where in sets.items():
            while isinstance(where, Subspace):
                lengths = space.view(name, scale)
                lengths[...] = (lengths.real if where.real else lengths) * where.free
                where = where.within
            if where is None:
                continue
            if is_continuous(where) or isinstance(unmasked(where), Ring):
                turning.append(np.arange(space.spans[name].start, space.spans[name].stop, 2))
            elif isinstance(where, Box):
                bounds = np.outer([-np.inf, np.inf], np.ones(x.size)) if bounds is None else bounds
                space.view(name, bounds[0])[...] = where.lower
                space.view(name, bounds[1])[...] = where.upper
            else:
                return None
        return cls(x, np.concatenate(turning), scale, bounds)

    def iterate(self, x: RealArray, value: float, gradient: RealArray, length: float) -> Iterate:
        tangent, square = kernels.tangent(x, gradient, *self._layout)
        if self._bounds is None:
            return Iterate(x, value, tangent, square)
        held = kernels.hold(x, tangent, self._layout[0], self._boxed, self._holding)
        return (
            Iterate.of(x, value, tangent, held) if held.size else Iterate(x, value, tangent, square)
        )

    def retract(
        self, here: Iterate, direction: RealArray, share: float
    ) -> tuple[RealArray, RealArray]:
        step = direction if share == 1 and self._bounds is None else share * direction
        x = kernels.moved(here.x, step, *self._layout)
        if self._bounds is not None:
            kernels.clip(
                here.x, x, step, self._layout[0], self._layout[2], self._boxed, self._bounds
            )
        return x, step

    def least_step(self, x: RealArray, rows: RealArray, changes: RealArray) -> RealArray:
        """The nearest point at which, to first order, functions with these gradients change so."""
        tangents = self.tangents(x, rows)
        if self._bounds is not None:
            own = x[self._layout[0][self._boxed]]
            tangents[:, self._boxed[(own <= self._holding[0]) | (own >= self._holding[1])]] = 0
        shares = np.linalg.lstsq(tangents @ tangents.T, changes, rcond=1e-12)[0]
        return self.retract(Iterate(x, 0.0, changes, 0.0), shares @ tangents, 1.0)[0]

    def tangents(self, x: RealArray, rows: RealArray) -> RealArray:
        """Gradients at x, in the coordinates of steps."""
        return np.array([kernels.tangent(x, row, *self._layout)[0] for row in rows])

    def rescaled(self, curvature: RealArray) -> Circles:
        """The same for a function with this much more curvature in each entry."""
        twin, (at, circles, lengths) = object.__new__(Circles), self._layout
        shorter = kernels.shortened(lengths, curvature, at)
        vars(twin).update(vars(self), _layout=(at, circles, shorter))
        return twin


class CirclesDescent:
    """L-BFGS in those coordinates. The tangent `rows` J give the known curvature J^T J."""

    def __init__(self, manifold: Circles, history: History, rows: RealArray | None = None) -> None:
        self.manifold, self.curvature, self.length = manifold, history, history.length
        self._known = None
        if rows is not None:
            _, singular, basis = np.linalg.svd(rows, full_matrices=False)
            self._known = basis, singular**2

    def direction(self, here: Iterate) -> tuple[RealArray, float]:
        history = self.curvature
        length = history.length if history.count else 1.0
        if self._known is None:
            return _free(here, history.downhill(here.gradient, length)), 1.0
        if history.count:
            step, change = history.latest
            change = change - (self._known[0] @ change) @ self._known[0]
            length = max(length, step.dot(change) / (change.dot(change) or np.inf))
        return _free(here, history.times(-here.gradient, partial(self._first, length))), 1.0

    def _first(self, length: float, vector: RealArray) -> RealArray:
        """(I / length + J^T J)^-1 vector."""
        assert self._known is not None
        basis, squares = self._known
        vector = vector - ((basis @ vector) * (1 - 1 / (1 + length * squares))) @ basis
        return np.asarray(length * vector)

    def breakpoint(self, here: Iterate, direction: RealArray) -> float:
        return np.inf

    def update(self, before: Iterate, here: Iterate, step: RealArray) -> None:
        self.curvature.add(_free(here, step), _free(here, here.gradient - before.gradient))

    def reset(self) -> bool:
        return self.curvature.clear()

    def decrement(self, here: Iterate) -> float:
        if self._known is None:
            return here.squared_gradient
        return kernels.dot(here.gradient, self._first(1.0, here.gradient))


def _free(here: Iterate, vector: RealArray) -> RealArray:
    """The vector, changed in place to have zeros where a bound holds."""
    if here.face is not None:
        vector[here.face] = 0
    return vector
