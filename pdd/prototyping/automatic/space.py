"""Several variables as one real vector, with their sets."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pdd.arrays import Array, RealArray
from pdd.prototyping.formula.function import Values


class Space:
    """The variables `names`, end to end. A complex entry is two real ones."""

    def __init__(
        self, like: Values, names: Iterable[str], sets: Mapping[str, Any], units: Values
    ) -> None:
        self._like = {name: like[name] for name in names}
        lengths = [array.size * (1 + np.iscomplexobj(array)) for array in self._like.values()]
        ends = np.cumsum(lengths)
        self.spans = {
            name: slice(end - length, end)
            for name, length, end in zip(self._like, lengths, ends, strict=True)
        }
        self.sets = {name: where for name, where in sets.items() if name in self._like}
        self._units = self.spread(units)

    def pack(self, values: Values) -> RealArray:
        return np.concatenate([self._flat(name, values[name]) for name in self._like])

    def spread(self, entries: Values) -> RealArray:
        """One real number an entry, repeated for the two parts of a complex one."""
        pairs = [(entries[name], 1 + np.iscomplexobj(like)) for name, like in self._like.items()]
        return np.concatenate([np.repeat(*pair) for pair in pairs])

    def unpack(self, x: RealArray) -> Values:
        return {name: self._shaped(name, x) for name in self._like}

    def _flat(self, name: str, values: Array) -> RealArray:
        return np.asarray(values, self._like[name].dtype).ravel().view(float)

    def _shaped(self, name: str, x: RealArray) -> Array:
        like = self._like[name]
        return x[self.spans[name]].view(like.dtype).reshape(like.shape)

    def sizes(self, x: RealArray) -> RealArray:
        """What counts as a long step in each entry."""
        return np.asarray(np.maximum(abs(x), self._units))

    def prox(self, x: RealArray, step: float) -> RealArray:
        """Each variable projected on its set, or moved by its proximal term."""
        moved = x.copy()
        for name, where in self.sets.items():
            values = self._shaped(name, moved)
            nearest = where.prox(values, step) if hasattr(where, "prox") else where.project(values)
            moved[self.spans[name]] = self._flat(name, nearest)
        return moved

    def stop_at_zero(self, x: RealArray, side: RealArray) -> RealArray:
        """Zero for each entry under a proximal term that left its `side`: l1 has its kink there."""
        stopped = x.copy()
        for name, where in self.sets.items():
            if hasattr(where, "prox"):
                values = self._shaped(name, stopped)
                values[(values * self._shaped(name, side).conj()).real < 0] = 0
        return stopped

    def short_step(self, x: RealArray, gradient: RealArray) -> float:
        """A gradient step so short that every set looks flat along it."""
        sizes, spans = self.sizes(x), [self.spans[name] for name in self.sets]
        steepness = max((abs(gradient[at]).max() / sizes[at].max() for at in spans), default=0.0)
        return float(1e-3 / steepness) if steepness > 1e-200 else 1e200


class Face:
    """What a short proximal gradient step from `x` reveals of the sets.

    `residual` is the part of the gradient that the sets do not balance: zero at a stationary point.
    """

    def __init__(self, space: Space, x: RealArray, gradient: RealArray, step: float) -> None:
        self._space, self._x, self._gradient = space, x, gradient
        self.residual = gradient
        if space.sets:
            self._step = min(step, space.short_step(x, gradient))
            self._forward = x - self._step * gradient
            self._landing = space.prox(self._forward, self._step)
            self._push = self._forward - self._landing
            held = self._landing == x
            self.residual = np.where(
                held & (self._push != 0), 0, gradient + self._push / self._step
            )

    def tangent(self, direction: RealArray) -> RealArray:
        """The part of a direction along which the sets leave `x` free: the prox's derivative."""
        space, free = self._space, direction
        if not space.sets:
            return free
        lengths, sizes = np.ones_like(free), space.sizes(self._x)
        for name in space.sets:
            at = space.spans[name]
            lengths[at] = 1e-8 * sizes[at].max() / (abs(direction[at]).max() or 1.0)
        forward = self._forward + lengths * direction
        landing = space.prox(forward, self._step)
        # Written by way of the push, this is exact for the free and the held entries of a box.
        free = direction - (forward - landing - self._push) / lengths
        return np.where((landing == self._landing) & (self._push != 0), 0.0, free)

    def arc(self, direction: RealArray, share: float) -> RealArray:
        """The point that a share of a tangent direction leads to, back in the sets."""
        if not self._space.sets:
            return self._x + share * direction
        onto_face = self._step * (self.tangent(self.residual) - self._gradient)
        forward = self._space.stop_at_zero(self._x + share * (direction + onto_face), self._landing)
        return self._space.prox(forward, share * self._step)
