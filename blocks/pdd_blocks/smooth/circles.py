"""The compiled terrain, for entries that only turn, are free, or stay."""

from __future__ import annotations

import copy
from collections.abc import Mapping

import numpy as np
from attrs import frozen

from pdd import Array, RealArray, Set
from pdd_blocks.kernels import quasi_newton as kernels
from pdd_blocks.phases.handlers import Ring, is_continuous, unmasked
from pdd_blocks.smooth.descent import Memory, Spot
from pdd_blocks.smooth.space import Space


@frozen(eq=False)
class Subspace:
    """Entries that are `free`, or with `real` only in their real parts. The rest equal `anchor`."""

    free: Array | bool
    anchor: Array | float = 0.0
    real: bool = False

    def project(self, values: Array, /) -> Array:
        moved = np.where(self.free, values.real if self.real else values, self.anchor)
        return moved.astype(values.dtype)


class Circles:
    """Steps are angles and real numbers, so a vector needs no transport from point to point.

    `turning` has the positions in x of the real parts of entries that keep their modulus. `scale`
    is, for each position, the change that moves the function by about one half; zero holds it.
    """

    room = 6

    def __init__(self, x: RealArray, turning: Array, scale: RealArray) -> None:
        moduli = np.hypot(x[turning], x[turning + 1])
        live = moduli * scale[turning] > 0
        free = scale > 0
        free[turning] = free[turning + 1] = False
        at = np.concatenate([turning[live], np.flatnonzero(free)])
        lengths, circles = scale[at], int(live.sum())
        lengths[:circles] /= moduli[live]
        self._layout = at, circles, lengths

    @classmethod
    def of(
        cls, space: Space, sets: Mapping[str, Set], x: RealArray, scale: RealArray
    ) -> Circles | None:
        """The terrain of these sets, or None if one of them is of another kind."""
        turning, scale = [np.empty(0, int)], scale.copy()
        for name, where in sets.items():
            if isinstance(where, Subspace):
                lengths = space.view(name, scale)
                lengths[...] = (lengths.real if where.real else lengths) * where.free
            elif is_continuous(where) or isinstance(unmasked(where), Ring):
                turning.append(np.arange(space.spans[name].start, space.spans[name].stop, 2))
            else:
                return None
        return cls(x, np.concatenate(turning), scale)

    def spot(self, x: RealArray, value: float, gradient: RealArray, length: float) -> Spot:
        return Spot(x, value, kernels.tangent(x, gradient, *self._layout))

    def aim(self, here: Spot, memory: Memory) -> tuple[RealArray, float]:
        if not memory.count:
            return -here.residual, 1.0
        return memory.times(-here.residual, lambda vector: memory.length * vector), 1.0

    def move(self, here: Spot, direction: RealArray, share: float) -> tuple[RealArray, RealArray]:
        x, step = here.x.copy(), direction if share == 1 else share * direction
        kernels.move(x, step, *self._layout)
        return x, step

    def along(self, spot: Spot, vector: RealArray) -> RealArray:
        return vector

    def left(self, spot: Spot) -> float:
        return float(spot.residual.dot(spot.residual))

    def pulled(self, curvature: RealArray) -> Circles:
        at, circles, lengths = self._layout
        shorter = copy.copy(self)
        shorter._layout = at, circles, lengths / np.sqrt(1 + curvature[at] * lengths**2)
        return shorter
