"""The product of the variables' sets, on one real vector."""

from typing import Any, NamedTuple

import numpy as np

from pdd import Array, RealArray
from pdd.arrays import all_finite
from pdd_blocks.lbfgs.factors import Factor, Simplices, factor_of
from pdd_blocks.lbfgs.iterate import Iterate
from pdd_blocks.lbfgs.space import Sets, Space, projected
from pdd_blocks.phases.handlers import Masked
from pdd_blocks.sets.simple import Box
from pdd_blocks.sets.subspace import Subspace

_AT_BOUND = 1e-12  # of an entry's unit


class Face(NamedTuple):
    """The entries that a bound holds, if there are bounds, and each factor's own face."""

    held: Array | None
    factors: list[Any]


class Product:
    """Boxes and held entries are `bounds` on the vector; each other set is a factor.

    `units` has the least size that each entry counts as.
    """

    def __init__(self, space: Space, sets: Sets, units: RealArray) -> None:
        self.space, self.units, self._sets = space, units, sets
        self.factors: dict[str, Factor] = {}
        bounds = np.outer([-np.inf, np.inf], np.ones(space.size))
        for name, where in sets.items():
            if (rest := _bounded(where, space.view(name, bounds))) is not None:
                unit = float(units[space.spans[name]].max())
                self.factors[name] = factor_of(rest, space.view(name, units).ndim, unit)
        self.bounds = bounds if np.isfinite(bounds).any() else None
        self._near = bounds + np.outer([_AT_BOUND, -_AT_BOUND], units)

    def sizes(self, x: RealArray) -> RealArray:
        """What counts as a long step in each entry."""
        return np.maximum(abs(x), self.units)

    def iterate(self, x: RealArray, value: float, gradient: RealArray, length: float) -> Iterate:
        held, view = None, self.space.view
        if not all_finite(gradient):
            return Iterate(x, value, gradient, np.nan)
        if self.bounds is None:
            tangent = gradient.copy()
        else:
            held = np.where(gradient > 0, x <= self._near[0], x >= self._near[1])
            tangent = np.where(held, 0.0, gradient)
        faces = [
            factor.face(view(name, x), view(name, tangent), length)
            for name, factor in self.factors.items()
        ]
        return Iterate.of(x, value, tangent, Face(held, faces))

    def project(self, here: Iterate, vectors: RealArray) -> RealArray:
        """A vector or a stack of them, changed in place to its part in the tangent space."""
        held, faces = here.face
        if held is not None:
            vectors[..., held] = 0
        for (name, factor), face in zip(self.factors.items(), faces, strict=True):
            if face is not None:
                factor.project(face, self.space.view(name, vectors))
        return vectors

    def retract(
        self, here: Iterate, direction: RealArray, share: float
    ) -> tuple[RealArray, RealArray]:
        x = here.x + share * direction
        for (name, factor), face in zip(self.factors.items(), here.face.factors, strict=True):
            own = self.space.view(name, x)
            own[...] = factor.retract(face, own, share)
        if self.bounds is not None:
            np.minimum(np.maximum(x, self.bounds[0], out=x), self.bounds[1], out=x)
        return x, x - here.x

    def narrowed(self, here: Iterate, direction: RealArray) -> Iterate | None:
        """On the face that also holds the entries which the direction would push through a bound.

        None if there are none, or if no slope would be left.
        """
        (held, faces), view, narrower = here.face, self.space.view, False
        if held is not None:
            blocked = (direction != 0) & np.where(
                direction < 0, here.x <= self._near[0], here.x >= self._near[1]
            )
            held, narrower = held | blocked, blocked.any()
        faces = list(faces)
        for n, (name, factor) in enumerate(self.factors.items()):
            if isinstance(factor, Simplices) and (
                face := factor.narrowed(faces[n], view(name, here.x), view(name, direction))
            ):
                faces[n], narrower = face, True
        if not narrower:
            return None
        moved = here._replace(face=Face(held, faces))
        gradient = self.project(moved, here.gradient.copy())
        return moved._replace(gradient=gradient) if gradient.any() else None

    def outward(self, x: RealArray) -> RealArray:
        """A direction that pushes every entry which is at a bound through it."""
        return np.where(x >= self._near[1], 1.0, -1.0)

    def lands(self, before: RealArray, after: RealArray) -> bool:
        """Whether a step has brought an entry to a bound."""
        if self.bounds is None:
            return False
        was, now = ((x <= self._near[0]) | (x >= self._near[1]) for x in (before, after))
        return bool((now & ~was).any())

    def first_bound(self, here: Iterate, direction: RealArray) -> float:
        """The share of the direction at which an entry first reaches a bound."""
        if self.bounds is None:
            return np.inf
        shares = (np.where(direction < 0, self.bounds[0], self.bounds[1]) - here.x) / direction
        return float(shares.min(initial=np.inf, where=shares > _AT_BOUND)) * (1 + _AT_BOUND)

    def nearest(self, x: RealArray) -> RealArray:
        """The projection on the sets."""
        return self.space.pack(projected(self.space.unpack(x), self._sets))

    def active(self, here: Iterate) -> list[bytes]:
        """What tells this iterate's face from another."""
        held, faces = here.face
        pairs = zip(self.factors.values(), faces, strict=True)
        own = [b"" if face is None else factor.active(face) for factor, face in pairs]
        return own if held is None else [held.tobytes(), *own]


def _bounded(where: Any, bounds: Array) -> Any:
    """Writes what bounds can say of the set into (2, *variable), and returns the rest, or None."""
    if isinstance(where, Subspace):
        rest = None if where.within is None else _bounded(where.within, bounds)
        if where.real and np.iscomplexobj(bounds):
            bounds.imag = 0
        bounds[...] = np.where(where.free, bounds, where.anchor)
        return rest
    if isinstance(where, Box):
        bounds[0], bounds[1] = where.lower, where.upper
        return None
    if isinstance(where, Masked):
        bounds[...] = np.where(where.mask, bounds, 0)
    return where
