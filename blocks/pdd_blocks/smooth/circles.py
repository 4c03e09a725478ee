"""The compiled terrain, for entries that only turn, are free, are bounded, or stay."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
from attrs import frozen

from pdd import Array, RealArray, Set
from pdd_blocks.kernels import quasi_newton as kernels
from pdd_blocks.phases.handlers import Ring, is_continuous, unmasked
from pdd_blocks.sets.simple import Box
from pdd_blocks.smooth.descent import Memory, Spot
from pdd_blocks.smooth.space import Space


@frozen(eq=False)
class Subspace:
    """Entries that are `free`, or with `real` only in their real parts. The rest equal `anchor`.

    The free ones may be kept `within` an entrywise set.
    """

    free: Array | bool
    anchor: Array | float = 0.0
    real: bool = False
    within: Set | None = None

    def project(self, values: Array, /) -> Array:
        values = values if self.within is None else self.within.project(values)
        moved = np.where(self.free, values.real if self.real else values, self.anchor)
        return moved.astype(values.dtype)


class Circles:
    """Steps are angles and real numbers, so a vector needs no transport from point to point.

    `turning` has the positions in x of the real parts of entries that keep their modulus. `scale`
    is, for each position, the change that moves the function by about one half; zero holds it.
    `bounds` has the lowest x and the highest.
    """

    room = 6
    _bounds: RealArray | None = None
    _stiff: tuple[RealArray, RealArray] | None = None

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
        self.size, self._layout = len(at), (at, circles, lengths)
        if bounds is not None:
            self._boxed = np.flatnonzero(np.isfinite(bounds[:, at]).any(0))
            self._bounds = bounds[:, at[self._boxed]]

    @classmethod
    def of(
        cls, space: Space, sets: Mapping[str, Set | None], x: RealArray, scale: RealArray
    ) -> Circles | None:
        """The terrain of these sets, or None if one of them is of another kind."""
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

    def spot(self, x: RealArray, value: float, gradient: RealArray, length: float) -> Spot:
        residual, size = kernels.tangent(x, gradient, *self._layout)
        if self._bounds is None:
            return Spot(x, value, residual, size)
        own, slope = x[self._layout[0][self._boxed]], residual[self._boxed]
        held = self._boxed[np.where(slope > 0, own <= self._bounds[0], own >= self._bounds[1])]
        residual[held] = 0
        return Spot.of(x, value, residual, held)

    def aim(self, here: Spot, memory: Memory) -> tuple[RealArray, float]:
        length = memory.length if memory.count else 1.0
        if self._stiff is None:
            return self.along(here, memory.downhill(here.residual, length)), 1.0
        if memory.count:
            step, change = memory.latest
            change = change - (self._stiff[0] @ change) @ self._stiff[0]
            length = max(length, step.dot(change) / (change.dot(change) or np.inf))
        direction = memory.times(-here.residual, partial(self._guess, length))
        return self.along(here, direction), 1.0

    def _guess(self, length: float, vector: RealArray) -> RealArray:
        """(I / length + J^T J)^-1 vector."""
        assert self._stiff is not None
        basis, squares = self._stiff
        vector = vector - ((basis @ vector) * (1 - 1 / (1 + length * squares))) @ basis
        return length * vector

    def stiffened(self, x: RealArray, rows: RealArray) -> Circles:
        """The same for a function with J^T J among its curvature, for these rows J at x."""
        _, singular, basis = np.linalg.svd(self._tangents(x, rows), full_matrices=False)
        return self._with(_stiff=(basis, singular**2))

    def least_step(self, x: RealArray, rows: RealArray, changes: RealArray) -> RealArray:
        """The nearest point at which, to first order, functions with these gradients change so."""
        tangents = self._tangents(x, rows)
        if self._bounds is not None:
            own = x[self._layout[0][self._boxed]]
            tangents[:, self._boxed[(own <= self._bounds[0]) | (own >= self._bounds[1])]] = 0
        shares = np.linalg.lstsq(tangents @ tangents.T, changes, rcond=1e-12)[0]
        return self.move(Spot(x, 0.0, changes, 0.0), shares @ tangents, 1.0)[0]

    def _tangents(self, x: RealArray, rows: RealArray) -> RealArray:
        return np.array([kernels.tangent(x, row, *self._layout)[0] for row in rows])

    def move(self, here: Spot, direction: RealArray, share: float) -> tuple[RealArray, RealArray]:
        step = direction if share == 1 and self._bounds is None else share * direction
        x = kernels.moved(here.x, step, *self._layout)
        if self._bounds is not None:
            at, lengths = self._layout[0][self._boxed], self._layout[2][self._boxed]
            x[at] = x[at].clip(*self._bounds)
            step[self._boxed] = (x[at] - here.x[at]) / lengths
        return x, step

    def along(self, spot: Spot, vector: RealArray) -> RealArray:
        if spot.face is not None:
            vector[spot.face] = 0
        return vector

    def left(self, spot: Spot) -> float:
        if self._stiff is None:
            return spot.size
        return kernels.dot(spot.residual, self._guess(1.0, spot.residual))

    def pulled(self, curvature: RealArray) -> Circles:
        at, circles, lengths = self._layout
        return self._with(_layout=(at, circles, kernels.shortened(lengths, curvature, at)))

    def _with(self, **changes: object) -> Circles:
        twin = object.__new__(Circles)
        vars(twin).update(vars(self), **changes)
        return twin
