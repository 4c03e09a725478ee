"""Some of a formula's variables, with the others held: what a block solver is given."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
from attrs import frozen

from pdd import Array, RealArray
from pdd.prototyping.formula.function import Function
from pdd_blocks.automatic.scales import Gauge
from pdd_blocks.discrete.grids import Grid, grid_of
from pdd_blocks.phases.handlers import Continuous
from pdd_blocks.sets.simple import L1, Ball, Box, Simplex, Sphere
from pdd_blocks.smooth.circles import Subspace
from pdd_blocks.smooth.faces import Faces
from pdd_blocks.smooth.landscape import Landscape, Linearized
from pdd_blocks.smooth.space import Space, Values


@frozen(eq=False, slots=False)
class Part:
    """The variables `names`. `near` is a point of all variables at which the formula is smooth."""

    gauge: Gauge
    names: list[str]
    near: Values

    @cached_property
    def space(self) -> Space:
        return Space({name: self.near[name] for name in self.names})

    @cached_property
    def sets(self) -> dict[str, Any]:
        return {name: one for name, one in self.gauge.formula.sets.items() if name in self.names}

    @cached_property
    def grids(self) -> dict[str, Grid]:
        """Those of its sets that are in many pieces."""
        found = {name: grid_of(where, self.near[name]) for name, where in self.sets.items()}
        return {name: grid for name, grid in found.items() if grid}

    @property
    def may_leap(self) -> bool:
        """Whether one of its other sets may have pieces that a long step would reach."""
        connected = (Box, Ball, Sphere, Simplex, L1, Continuous, Subspace)
        return any(
            not isinstance(one, connected) for n, one in self.sets.items() if n not in self.grids
        )

    def functions(self, values: Values) -> tuple[Linearized, Any, Any]:
        """The objective, the equalities and the inequalities, with the others at these values."""

        def linearized(function: Function, /, **own: Array) -> tuple[Array, Any]:
            return function.linearized(values | own, own)

        def objective(**own: Array) -> tuple[Array, Callable[[Array], Values]]:
            output, pull = linearized(formula.objective, **own)
            return output, lambda _: pull(np.ones(output.shape))

        def each(functions: Mapping[str, Function]) -> dict[str, Linearized]:
            return {name: partial(linearized, function) for name, function in functions.items()}

        formula = self.gauge.formula
        return objective, each(formula.equal), each(formula.below_zero)

    def landscape(self, values: Values) -> Landscape:
        return Landscape(self.space, *self.functions(values), self.sets)

    def faces(self, values: Values, change: float = 0.0, stiffness: Any = None) -> Faces:
        """The terrain around these values, in which the discrete choices stay."""
        pieces = {name: grid.piece(values[name]) for name, grid in self.grids.items()}
        return Faces(self.space, self.sets | pieces, self._units, change, stiffness)

    @cached_property
    def _units(self) -> RealArray:
        return self.space.spread(self.gauge.formula.units)

    def output(self, x: RealArray) -> Any:
        """A vector of its space, as a block returns it."""
        parts = tuple(self.space.unpack(x).values())
        return parts if len(parts) > 1 else parts[0]
