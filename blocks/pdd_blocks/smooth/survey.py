"""The scales of a landscape around a point, and the terrain and the penalty that suit them."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from attrs import evolve

from pdd import Array, Penalty, RealArray
from pdd.prototyping.differences import gaussian_like
from pdd_blocks.algebra import squared_norm
from pdd_blocks.smooth.circles import Circles
from pdd_blocks.smooth.descent import Terrain
from pdd_blocks.smooth.faces import Faces
from pdd_blocks.smooth.landscape import Landscape
from pdd_blocks.smooth.space import Sets, Space

_STIFFNESS = 10.0  # of the first penalty, relative to the function
_NEWTON_STEPS = 8
_MOST_RESTORED = 600


class Survey:
    """Around `x`, with the `known` duals if there are any. Phases get the compiled terrain."""

    def __init__(
        self,
        landscape: Landscape,
        sets: Sets,
        x: RealArray,
        sensitivity: float,
        known: Penalty | None,
        norms: Mapping[str, Any],
    ) -> None:
        self.landscape, self.x, self.sensitivity = landscape, x, sensitivity
        space = landscape.space
        scale = _norms(space, x)
        for name, norm in norms.items():
            scale[space.spans[name]] = space.spread({name: norm})[space.spans[name]]
        scale /= math.sqrt(2 * sensitivity)
        duals, weights = {}, {}
        for name in landscape.names:
            duals[name] = 0.0 * landscape.output(name, x)
            probe = gaussian_like(duals[name], np.random.default_rng(0))
            reach = scale * space.pack(landscape.pull(name, x, probe))
            # Steps can afford a tighter penalty on a few constraints, whose curvature they know.
            few = 5 if landscape.joint and probe.size <= 20 else 1
            weights[name] = np.asarray(
                few * _STIFFNESS * squared_norm(probe) / (reach @ reach or 1.0)
            )
        self.penalty = Penalty(1.0, known.duals if known else duals, weights)
        # Separate constraints have a Jacobian that is worth knowing, and only `Faces` uses it.
        separate = landscape.names and not landscape.joint
        if (
            compiled := None if separate else Circles.of(space, sets, x, scale)
        ) and landscape.names:
            compiled.room *= 3
        self._terrain = compiled or Faces(
            space, sets, _norms(space, x, rms=True), 2 * sensitivity / x.size
        )

    def terrain(self, penalty: Penalty, x: RealArray | None = None) -> Terrain:
        """Under this penalty. The compiled one knows the penalty's curvature only near x."""
        if not penalty.duals:
            return self._terrain
        if isinstance(self._terrain, Faces):
            return evolve(self._terrain, stiffness=partial(self.landscape.stiffness, penalty))
        rows = None if x is None else self.landscape.stiffness(penalty, x)
        return self._terrain if x is None or rows is None else self._terrain.stiffened(x, rows)

    def restored(self, x: RealArray, duals: Mapping[str, Array]) -> RealArray:
        """Newton's steps onto binding constraints, which cost the function only their square."""
        landscape, best, least = self.landscape, x, math.inf
        binding = {name: (y != 0) | (name in landscape.equal) for name, y in duals.items()}
        for _ in range(_NEWTON_STEPS if duals and isinstance(self._terrain, Circles) else 0):
            binding = {
                name: was | (landscape.output(name, x).real > 0) for name, was in binding.items()
            }
            if (found := landscape.linearized(x, binding, _MOST_RESTORED)) is None:
                break
            if not (error := abs(found[1]).max()) < least:
                break
            best, least = x, error
            if error < 1e-10:
                break
            x = self._terrain.least_step(x, found[2], -found[1])  # type: ignore[union-attr]
        return best


def sensitivity_at(landscape: Landscape, x: RealArray) -> float:
    """The change of the objective, by slope and curvature, over a random step as long as x."""
    step = np.random.default_rng(0).normal(size=x.size) * _norms(landscape.space, x, rms=True)
    here, near = (landscape.gradient(at, {}) for at in (x, x + 1e-4 * step))
    return float(np.nansum([abs(here @ step), abs((near - here) @ step) / 2e-4])) or 1.0


def _norms(space: Space, x: RealArray, *, rms: bool = False) -> RealArray:
    norms = np.empty(x.size)
    for at in space.spans.values():
        norms[at] = math.sqrt(squared_norm(x[at]) / (len(x[at]) if rms else 1)) or 1.0
    return norms
